/** The packages' bundles on other CPUs and other Nodes, each exchanging traffic with this one. */
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { announceCommand, searchCommand } from '../../plugins/regex/manifest.ts';
import { processCommand } from '../../tools/weft/daemon/commands.ts';
import { cached, firmware, needingCached, unpackIpk } from '../support/firmware.js';
import {
  eventually,
  forNobody,
  inLab,
  inNamespaces,
  pathsOf,
  startIperf,
  untilReaches,
} from '../support/lab.js';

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

async function assertExchanges(lab, command, nodeVersion) {
  const [native] = inNamespaces(lab, 1);
  const other = forNobody(lab, command);
  const [{ ipv4: there }, { ipv4: here }] = other.cableTo(native);
  // The TCP sockets reach into Node's insides, so each Node must both dial and accept.
  [native, other].forEach((router) => router.add('plugin', 'tcp', {}));
  other.dialAt(native, `tcp://${here}:7441`);
  native.dialAt(other, `tcp://${there}:7441`);
  await Promise.all([native.start(), other.start('--user', 'nobody')]);
  // qemu-user does not translate netlink's messages for routing rules.
  const log = other.daemon.stderr.replace(/.*the IPv6 rule .* ENOTSUP.*/g, (line) =>
    command[0].startsWith('qemu-') ? '' : line,
  );
  assert.not.match(log, / (error|warn) (?!link)/);
  await untilReaches(native, other);
  await other.call(announceCommand, { pattern: 'cpu/.+' });
  const search = () => native.call(searchCommand, { string: 'cpu/other' });
  await eventually('its signed announcement', async () => (await search()).length === 1);

  const overTcp = async () =>
    (await pathsOf(other)).filter(({ endpoint, mtu }) => /^tcp/.test(endpoint) && mtu);
  await eventually('both TCP paths', async () => (await overTcp()).length === 2);

  const { hasAddon, node, uid } = await other.call(processCommand);
  assert.equal({ hasAddon, uid }, { hasAddon: true, uid: 65534 });
  assert.match(node, nodeVersion);
  for (const direction of [[], ['--reverse']]) {
    const { end } = await (await startIperf(native, other, '--bytes', '2M', ...direction)).report;
    assert.ok(end.sum_received.bytes > 0);
  }
  assert.is((await other.daemon.stop()).status, 0, other.daemon.stderr);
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
      await assertExchanges(lab, [emulator, ...node, ...scripts], /^v20\./);
    }),
  );
}

needingCached(test, 'node-oldest')(
  'openwrt-x86_64 runs on Node 18, as the system Node',
  inLab(async (lab) => {
    const { named } = await firmware(lab, 'build', '--target', 'openwrt-x86_64');
    const root = unpackIpk(named(/\.ipk$/), join(lab.folder, 'root'));
    const path = `PATH=${cached('node-oldest/bin')}`;
    await assertExchanges(lab, ['env', path, join(root, 'usr/bin/weft')], /^v18\./);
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
    await assertExchanges(lab, ['env', path, join(lab.folder, 'bin/weft')], /^v(2[6-9]|[3-9]\d)\./);
  }),
);

test.run();
