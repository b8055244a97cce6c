/** The packages' bundles on other CPUs and other Nodes, each exchanging traffic with this one. */
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { assertExchanges } from '../support/exchange.js';
import { cached, firmware, needingCached, unpackIpk } from '../support/firmware.js';
import { inLab } from '../support/lab.js';

/** Both packages, installed into an empty root. Returns its /usr. */
async function install(lab, target, node) {
  const { files } = await firmware(lab, 'build', '--target', target, '--node', cached(node));
  const root = join(lab.folder, 'root');
  const packages = files.filter((path) => path.endsWith('.ipk'));
  assert.is(packages.length, 2);
  packages.forEach((ipk) => unpackIpk(ipk, root));
  return join(root, 'usr');
}

/** Those that neither Node nor every libc has. On ARM, the division in libgcc refers to raise. */
function foreignSymbols(listing) {
  const common =
    /^(napi_|uv_|EVP_|ERR_|mem(cpy|cmp|set|move)$|(calloc|free|syscall|__errno_location|execv|raise|pthread_(create|mutex_(un)?lock)|set(uid|gid|groups))$)/;
  return [...listing.matchAll(/GLOBAL +DEFAULT +UND (\S+)/g)]
    .map(([, name]) => name)
    .filter((name) => !common.test(name));
}

for (const [target, cpu, emulator] of [
  ['openwrt-aarch64', 'arm64', 'qemu-aarch64'],
  ['openwrt-armv7', 'arm', 'qemu-arm'],
]) {
  needingCached(test, `node-${cpu}`)(
    `${target} runs under qemu-user, on nothing but its runtime's libraries`,
    inLab(async (lab) => {
      const usr = await install(lab, target, `node-${cpu}/bin/node`);
      const runtime = join(usr, 'lib/weft-runtime');
      const symbols = await lab.loopback.output(
        'readelf',
        '-W',
        '--dyn-syms',
        join(usr, `lib/weft/weft-linux-${cpu}.node`),
      );
      assert.equal(foreignSymbols(symbols), []);
      const loader = readdirSync(join(runtime, 'lib')).find((name) => name.startsWith('ld-'));
      assert.match(readFileSync(join(runtime, 'node'), 'utf8'), loader);
      const node = [join(runtime, 'lib', loader), '--library-path', join(runtime, 'lib')];
      const scripts = [join(runtime, 'node.bin'), join(usr, 'lib/weft/weft.cjs')];
      await assertExchanges(lab, [emulator, ...node, ...scripts], /^Node v20\./);
    }),
  );
}

needingCached(test, 'node-oldest')(
  'openwrt-x86_64 runs on Node 18, as the system Node',
  inLab(async (lab) => {
    const { named } = await firmware(lab, 'build', '--target', 'openwrt-x86_64');
    const root = unpackIpk(named(/\.ipk$/), join(lab.folder, 'root'));
    const path = `PATH=${cached('node-oldest/bin')}`;
    await assertExchanges(lab, ['env', path, join(root, 'usr/bin/weft')], /^Node v18\./);
  }),
);

needingCached(test, 'node-newest')(
  'linux-x86_64 runs on the newest Node, from its tarball',
  inLab(async (lab) => {
    const { named } = await firmware(lab, 'build', '--target', 'linux-x86_64');
    await lab.loopback.output(
      'tar',
      '-xzf',
      named(/gz$/),
      '--strip-components=1',
      '-C',
      lab.folder,
    );
    const path = `PATH=${cached('node-newest/bin')}`;
    await assertExchanges(
      lab,
      ['env', path, join(lab.folder, 'bin/weft')],
      /^Node v(2[6-9]|[3-9]\d)\./,
    );
  }),
);

test.run();
