/** A build for another CPU or engine peers with this machine's Node build, and carries traffic. */
import * as assert from 'uvu/assert';
import { announceCommand, searchCommand } from '../../plugins/regex/manifest.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { processCommand } from '../../tools/weft/daemon/commands.ts';
import {
  NODE_WEFT,
  eventually,
  forNobody,
  json,
  pathsOf,
  startIperf,
  untilPings,
  untilReaches,
} from './lab.js';

const onNode = (lab) => new LabRouter(lab, lab.addNamespace(), NODE_WEFT);

/**
 * `version` matches the engine's name and version. Where qemu-user emulates the other byte order,
 * it does not swap what TUN and UDP's offloads take, so that build relays the traffic without them.
 */
export async function assertExchanges(lab, command, version, { isBigEndian = false } = {}) {
  const native = onNode(lab);
  const other = forNobody(lab, command);
  const nics = other.cableTo(native);
  const [{ ipv4: there }, { ipv4: here }] = nics;
  [other, native].forEach((router, i) =>
    router.add('plugin', 'ethernet', { device: [nics[i].device] }),
  );
  other.dialAt(native, `eth://${nics[1].mac}`);
  // The TCP sockets reach into Node's insides, so each Node must both dial and accept.
  [native, other].forEach((router) => router.add('plugin', 'tcp', {}));
  other.dialAt(native, `tcp://${here}:7441`);
  native.dialAt(other, `tcp://${there}:7441`);
  const far = isBigEndian ? onNode(lab) : other;
  if (isBigEndian) {
    other.add('plugin', 'udp', { offload: '0' });
    other.add('plugin', 'tun', { enabled: '0' });
    // It lists the interfaces, and there the C library never returns from that.
    other.add('plugin', 'nat', { enabled: '0' });
    far.cableTo(other);
    await far.start();
  }
  await Promise.all([native.start(), other.start('--user', 'nobody')]);
  // qemu-user does not translate netlink's messages for routing rules.
  const log = other.daemon.stderr.replace(/.*the IPv6 rule .* ENOTSUP.*/g, (line) =>
    command[0].startsWith('qemu-') ? '' : line,
  );
  assert.not.match(log, / (error|warn) (?!link)/, log);
  await untilReaches(native, other);
  await other.call(announceCommand, { pattern: 'cpu/.+' });
  const search = () => native.call(searchCommand, { string: 'cpu/other' });
  await eventually('its signed announcement', async () => (await search()).length === 1);

  const countOver = async (scheme) =>
    (await pathsOf(other)).filter(({ endpoint, mtu }) => endpoint.startsWith(scheme) && mtu).length;
  await eventually('both TCP paths', async () => (await countOver('tcp')) === 2);
  await eventually('the Ethernet path', async () => (await countOver('eth')) === 1);

  const { hasAddon, engine, node, uid } = await other.call(processCommand);
  assert.equal({ hasAddon, uid }, { hasAddon: true, uid: 65534 });
  assert.match(`${engine} ${node}`, version);
  assert.ok((await json(other, 'peers')).some(({ address }) => address === native.address));
  await untilPings(native, far, '-s', '3001');
  for (const direction of [[], ['--reverse']]) {
    const { end } = await (await startIperf(native, far, '--bytes', '2M', ...direction)).report;
    assert.ok(end.sum_received.bytes > 0);
  }
  // The lab's own patience is too short for an emulated CPU.
  const { child } = other.daemon;
  child.kill('SIGTERM');
  await eventually('the daemon to end', () => child.exitCode !== null, 30_000);
  assert.is(child.exitCode, 0, other.daemon.stderr);
}
