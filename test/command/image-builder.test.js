/** `weft firmware image`, driving a stand-in for OpenWrt's Image Builder. */
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { firmware, unpackIpk, writeManifest } from '../support/firmware.js';
import { WEFT, inLab } from '../support/lab.js';

const SSH_KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 owner';

/** Its "image" is a list of all that it was given. */
const MAKEFILE = `image:
	test $(PROFILE) != unknown
	mkdir -p $(BIN_DIR)
	touch $(BIN_DIR)/a-factory.bin
	[ $(PROFILE) = tiny ] || (echo $(PACKAGES) $(ROOTFS_PARTSIZE); cd $(FILES); grep -r . . | sort) >$(BIN_DIR)/$(PROFILE)-sysupgrade.itb
`;

function builder(lab, arch, settings = '') {
  const folder = mkdtempSync(join(lab.folder, 'a builder-'));
  writeFileSync(join(folder, 'Makefile'), MAKEFILE);
  writeFileSync(join(folder, '.config'), `CONFIG_TARGET_ARCH_PACKAGES="${arch}"\n${settings}`);
  return folder;
}

function manifestWithFile(lab, path, content, more = '') {
  const manifest = writeManifest(lab, `config firmware\n option files extra\n${more}`);
  mkdirSync(dirname(join(dirname(manifest), 'extra', path)), { recursive: true });
  writeFileSync(join(dirname(manifest), 'extra', path), content);
  return manifest;
}

test(
  'it hands over the profile, the packages, the files and the preset',
  inLab(async (lab) => {
    const folder = builder(lab, 'aarch64_cortex-a72');
    mkdirSync(join(folder, 'packages'));
    writeFileSync(join(folder, 'packages/weft_0.1.0-r9_aarch64_cortex-a72.ipk'), '');
    const more = ` list package luci\n list package -ppp\n list ssh_key '${SSH_KEY}'\nconfig password\n option password open-sesame`;
    const manifest = manifestWithFile(lab, 'etc/banner', 'roof\n', more);
    const { image, files } = await firmware(
      ...[lab, 'image', '--builder', folder, '--profile', 'rpi-4', '--manifest', manifest],
    );
    assert.equal(
      files.map((path) => basename(path)),
      ['rpi-4-sysupgrade.itb', 'a-factory.bin'],
    );
    assert.is(
      readFileSync(image, 'utf8'),
      `weft node luci -ppp\n./etc/banner:roof\n./etc/dropbear/authorized_keys:${SSH_KEY}\n`,
    );
    const shelved = readdirSync(join(folder, 'packages'));
    assert.equal(shelved, ['weft_0.1.0-r1_aarch64_cortex-a72.ipk']);
    const root = unpackIpk(join(folder, 'packages', shelved[0]), join(lab.folder, 'root'));
    assert.match(readFileSync(join(root, 'etc/config/weft'), 'utf8'), 'open-sesame');
  }),
);

test(
  'for an OpenWrt with apk, it makes that kind of package',
  inLab(async (lab) => {
    const folder = builder(lab, 'x86_64', 'CONFIG_USE_APK=y\n');
    const manifest = writeManifest(lab, 'config firmware\n list package node');
    await firmware(
      lab,
      'image',
      '--builder',
      folder,
      '--profile',
      'generic',
      '--manifest',
      manifest,
    );
    assert.equal(readdirSync(join(folder, 'packages')), ['weft-0.1.0-r1.apk']);
  }),
);

test(
  'a root partition grows by what Node adds, and QuickJS needs no Node and no more room',
  inLab(async (lab) => {
    const folder = builder(lab, 'x86_64', 'CONFIG_TARGET_ROOTFS_PARTSIZE=104\n');
    const order = async (...flags) => {
      const { image } = await firmware(
        lab,
        'image',
        '--builder',
        folder,
        '--profile=generic',
        ...flags,
      );
      return readFileSync(image, 'utf8').trim().split(' ');
    };
    const [, node, mib] = await order();
    assert.is(node, 'node');
    assert.ok(mib > 104 + 90 && mib < 104 + 120, mib);
    assert.equal(await order('--runtime=quickjs'), ['weft']);
    assert.equal(readdirSync(join(folder, 'packages')), ['weft_0.1.0q-r1_x86_64.ipk']);
  }),
);

test(
  'it says what stands in the way of an image',
  inLab(async (lab) => {
    const at = (folder, profile = 'generic') => ['--builder', folder, '--profile', profile];
    const x86 = builder(lab, 'x86_64');
    const withKey = manifestWithFile(lab, 'srv/id', `${'ab'.repeat(32)}\n`);
    for (const [status, message, args] of [
      [2, /give --builder DIR/, []],
      [2, /holds no Image Builder/, at(lab.folder)],
      [2, /for mips_mips32.*release 2/, at(builder(lab, 'mips_mips32'))],
      [2, /Node does not run on MIPS/, [...at(builder(lab, 'mips_24kc')), '--runtime=node']],
      [
        2,
        /no Node package; give --runtime quickjs, or --node/,
        at(builder(lab, 'x86_64', 'CONFIG_USE_APK=y')),
      ],
      [2, /not a profile name/, at(x86, '$(reboot)')],
      [1, /failed.*make info/, at(x86, 'unknown')],
      [1, /no sysupgrade image.*too big/, at(x86, 'tiny')],
      [1, /srv\/id looks like a key/, [...at(x86), '--manifest', withKey]],
    ]) {
      const result = await lab.loopback.run(
        ...WEFT,
        'firmware',
        'image',
        '--out',
        lab.folder,
        ...args,
      );
      assert.match(result.stderr.replace(/\n\s*/g, ' '), message);
      assert.is(result.status, status, result.stderr);
    }
  }),
);

test.run();
