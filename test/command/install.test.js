/** The package, installed outside the checkout. */
import { createHash } from 'node:crypto';
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { EXTRA_CERTIFICATES, ROOT, WEFT, inLab } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const NPM = ['env', EXTRA_CERTIFICATES, 'npm', '--prefer-offline', '--no-audit', '--no-fund'];

async function assertDemo(lab, mode, ...command) {
  const result = JSON.parse(await lab.loopback.output(...command, 'demo', '--json'));
  assert.is(result.mode, mode);
  assert.equal(result.hops, result.nodes.slice(1));
  assert.equal(result.providers, result.nodes.slice(2));
  assert.ok(result.forwarded >= 6);
}

async function builtPackage(lab, command, runtime = 'node') {
  const args = ['firmware', 'build', '--target', 'openwrt-x86_64', '--out', `${lab.folder}/out`];
  const { files } = JSON.parse(
    await lab.loopback.output(...command, ...args, `--runtime=${runtime}`, '--json'),
  );
  return createHash('sha256').update(readFileSync(files[0])).digest('hex');
}

async function install(lab, source) {
  const prefix = join(lab.folder, 'installed');
  mkdirSync(prefix);
  await lab.loopback.output(...NPM, 'install', '--prefix', prefix, source);
  return join(prefix, 'node_modules/.bin/weft');
}

/** The checkout as it is now, as a repository with nothing built or installed. */
async function freshRepository(lab) {
  const copy = join(lab.folder, 'source');
  const git = (folder, ...args) => lab.loopback.output('git', '-C', folder, ...args);
  const files = (
    await git(ROOT, 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  ).split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name)))) {
    mkdirSync(dirname(join(copy, file)), { recursive: true });
    cpSync(join(ROOT, file), join(copy, file));
  }
  await git(copy, 'init', '--quiet');
  await git(copy, 'add', '.');
  await git(
    copy,
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.invalid',
    'commit',
    '--quiet',
    '-m',
    'test',
  );
  return copy;
}

needingRoot(test)(
  'from npm pack, it builds the same firmware, and runs the demo as root and as nobody',
  inLab(async (lab) => {
    // An older npm builds as it packs, and other tests are running the checkout's build.
    const copy = await freshRepository(lab);
    cpSync(join(ROOT, 'dist'), join(copy, 'dist'), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    const [{ filename }] = JSON.parse(
      await lab.loopback.output(
        ...NPM,
        'pack',
        copy,
        '--ignore-scripts',
        '--json',
        '--pack-destination',
        lab.folder,
      ),
    );
    const weft = await install(lab, join(lab.folder, filename));
    await assertDemo(lab, 'tun', weft);
    for (const runtime of ['node', 'quickjs']) {
      assert.is(await builtPackage(lab, [weft], runtime), await builtPackage(lab, WEFT, runtime));
    }
    chmodSync(lab.folder, 0o755);
    await assertDemo(
      lab,
      'loopback',
      'setpriv',
      '--reuid=65534',
      '--regid=65534',
      '--clear-groups',
      'env',
      'TMPDIR=/tmp',
      weft,
    );
  }),
);

needingRoot(test)(
  'from a git URL, it builds itself and runs the demo',
  inLab(async (lab) => {
    await assertDemo(lab, 'tun', await install(lab, `git+file://${await freshRepository(lab)}`));
  }),
);

test(
  'from a git URL with -g, it builds itself and has the libraries that build firmware',
  inLab(async (lab) => {
    const prefix = join(lab.folder, 'global');
    const source = `git+file://${await freshRepository(lab)}`;
    await lab.loopback.output(...NPM, 'install', '--global', '--prefix', prefix, source);
    assert.equal(
      await builtPackage(lab, [join(prefix, 'bin/weft')]),
      await builtPackage(lab, WEFT),
    );
  }),
);

test.run();
