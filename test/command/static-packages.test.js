/** `weft firmware build --runtime quickjs`, for this machine's CPU. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { parseElf } from '../../firmware/formats/elf.ts';
import { readTree } from '../../firmware/tree.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { firmware, unpackIpk, writeManifest } from '../support/firmware.js';
import { NODE_WEFT, inLab, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';
import { installProbe } from '../support/probe-plugin.js';
import { makeWithSdk } from '../support/sdk.js';

const QUICKJS = ['--runtime', 'quickjs'];
const X86 = ['--arch', 'x86_64', ...QUICKJS];
const SMALL = `config firmware
 option sandbox 0
 list plugin udp
 list plugin tun
 list plugin firewall
`;

const digests = (files) =>
  files.map(({ path, content }) => [path, createHash('sha256').update(content).digest('hex')]);

test(
  'the package holds one static program, as the manifest chose it, and the same at every build',
  inLab(async (lab) => {
    const args = [...X86, '--manifest', writeManifest(lab, SMALL)];
    const { named, out, runtime } = await firmware(lab, 'build', ...args);
    assert.equal([runtime, basename(named(/ipk$/))], ['quickjs', 'weft_0.1.0q-r1_x86_64.ipk']);
    const root = unpackIpk(named(/ipk$/), join(lab.folder, 'root'));
    const weft = join(root, 'usr/bin/weft');
    const { interpreter, needed } = parseElf(readFileSync(weft));
    assert.equal([interpreter, needed], [undefined, []]);
    const [licences, ...scripts] = readTree(join(root, 'usr/lib/weft'));
    assert.equal(
      scripts.map(({ path }) => path),
      ['installed', 'own-preset'],
    );
    for (const name of ['Weft', 'quickjs-ng', 'libsodium', 'musl', 'cbor-x']) {
      assert.match(String(licences.content), `== ${name} ==`);
    }

    const router = await LabRouter.onLoopback(lab, [weft]);
    assert.match((await router.weft('plugin', 'enable', 'dht')).stderr, /no plugin "dht"/);
    await assertFailAlone(lab, router);

    const umask = process.umask(0o077);
    const again = await firmware(lab, 'build', ...args).finally(() => process.umask(umask));
    assert.equal(digests(readTree(again.out)), digests(readTree(out)));
  }),
);

/** What this build lacks says so, and the node runs on. */
async function assertFailAlone(lab, router) {
  await installProbe(lab, router, [], {});
  router.add('plugin', 'websocket', {});
  await router.start();
  assert.match(JSON.stringify(await statusOf(router, 'websocket')), 'needs the Node build');
  assert.match(JSON.stringify(await statusOf(router, 'probe')), 'built without the sandbox');
  assert.is((await statusOf(router, 'udp')).state, 'running');
}

test(
  "the SDK's Makefile builds a program that runs, and refuses a compiler for another CPU",
  inLab(async (lab) => {
    const manifest = writeManifest(lab, `${SMALL} list plugin websocket\n`);
    const out = join(lab.folder, 'out');
    const built = await lab.loopback.run(
      ...NODE_WEFT,
      'firmware',
      'build',
      ...X86,
      '--manifest',
      manifest,
      '--out',
      out,
    );
    assert.match(built.stderr, 'plugin "websocket" needs Node');
    const makefile = join(out, 'sdk/weft/Makefile');
    assert.match(readFileSync(makefile, 'utf8'), 'DEPENDS:=@x86_64 ');

    for (const [compiler, reason] of [
      ['aarch64-linux-gnu-gcc -mbig-endian', 'is little-endian'],
      ['aarch64-linux-gnu-gcc', 'is for x86-64'],
    ]) {
      const refused = await makeWithSdk(lab, makefile, compiler);
      assert.match(refused.stderr, reason);
      assert.not.ok(existsSync(refused.root));
    }

    // Optimising would take a minute.
    const hasty = join(lab.folder, 'cc');
    writeFileSync(hasty, '#!/bin/sh\nexec cc "$@" -O0\n', { mode: 0o755 });
    const { status, stderr, root } = await makeWithSdk(lab, makefile, hasty);
    assert.is(status, 0, stderr);
    const packaged = unpackIpk(join(out, 'weft_0.1.0q-r1_x86_64.ipk'), join(lab.folder, 'root'));
    const portable = (folder) =>
      digests(readTree(folder).filter(({ path }) => path !== 'usr/bin/weft'));
    assert.equal(portable(root), portable(packaged));
    const router = await LabRouter.onLoopback(lab, [join(root, 'usr/bin/weft')]);
    await router.start();
    assert.match((await router.weft('id')).stdout, router.address);
  }),
);

needingRoot(test)(
  'dpkg swaps the two runtimes both ways, and the node keeps its key and config',
  inLab(async (lab) => {
    const root = join(lab.folder, 'root');
    mkdirSync(join(root, 'var/lib/dpkg'), { recursive: true });
    const options = [
      `--root=${root}`,
      `--log=${root}/log`,
      '--force-depends',
      '--force-script-chrootless',
    ];
    const dpkg = (...args) => lab.loopback.output('dpkg', ...options, ...args);
    const weft = (...args) =>
      lab.loopback.output(
        join(root, 'usr/bin/weft'),
        '--config',
        join(root, 'etc/config/weft'),
        ...args,
      );
    const forNode = await firmware(lab, 'build', '--target', 'linux-x86_64');
    const forQuickJs = await firmware(lab, 'build', '--target', 'linux-x86_64', ...QUICKJS);

    await dpkg('--install', forQuickJs.named(/deb$/));
    assert.not.match(await dpkg('--status', 'weft'), /^Depends:.*(node|runtime)/m);
    await weft('config', 'set', 'node.key_file', join(root, 'key'));
    await weft('init');
    const identity = await weft('id');
    for (const built of [forNode, forQuickJs]) {
      await dpkg('--install', built.named(/deb$/));
      assert.is(existsSync(join(root, 'usr/lib/weft/weft.cjs')), built === forNode);
      assert.is(await weft('id'), identity);
    }

    const tarball = forQuickJs.named(/gz$/);
    await lab.loopback.output('tar', '-xzf', tarball, '--strip-components=1', '-C', lab.folder);
    assert.ok(
      readFileSync(join(lab.folder, 'bin/weft')).equals(readFileSync(join(root, 'usr/bin/weft'))),
    );
  }),
);

needingRoot(test)(
  'a missing tool is named with its package',
  inLab(async (lab) => {
    // An overlay on /usr, in a mount namespace, hides the tool from this build alone.
    const hiding = `mount -t tmpfs tmpfs "$0" && mkdir "$0/upper" "$0/work" &&
      mount -t overlay overlay -o "lowerdir=/usr/bin,upperdir=$0/upper,workdir=$0/work" /usr/bin &&
      rm -f "/usr/bin/$1" && shift && exec "$@"`;
    const layers = join(lab.folder, 'layers');
    mkdirSync(layers);
    const environment = ['env', 'PATH=/usr/bin', `WEFT_CACHE=${join(lab.folder, 'cache')}`];
    const build = [...NODE_WEFT, 'firmware', 'build', '--arch=mips_24kc', `--out=${layers}/out`];
    for (const [tool, debianPackage] of [
      ['xz', 'xz-utils'],
      ['qemu-mips', 'qemu-user'],
    ]) {
      const { stderr } = await lab.loopback.run(
        'unshare',
        '--mount',
        '--net',
        'sh',
        '-c',
        hiding,
        layers,
        tool,
        ...environment,
        ...build,
      );
      assert.match(stderr, `${tool} was not found; on Debian, install ${debianPackage}`);
    }
  }),
);

test.run();
