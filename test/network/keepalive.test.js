/** A leaf behind a simulated NAT, over hours. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Net, reaches, section } from '../support/net.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

async function leafBehind(nat, net = Net.line(2)) {
  const [leaf, hub] = net.nodes;
  leaf.sections.push(section('plugin', 'routing', { leaf: '1' }));
  net.world.addNat(leaf.ip, nat);
  await net.boot();

  /** Watches the idle link: how long the NAT had no mapping, and what a day of this would cost. */
  async function watch(durationMs) {
    const { clock } = net.world;
    let [bytes, unreachableMs, sentAt] = [0, 0, clock.now()];
    net.world.tap = ({ fromIp, packets }) => {
      for (const packet of packets) bytes += 28 + packet.length;
      if (fromIp !== leaf.ip) return;
      unreachableMs += Math.max(0, clock.now() - sentAt - nat.timeoutMs);
      sentAt = clock.now();
    };
    await net.advance(durationMs);
    return { unreachableMs, bytesADay: (bytes * 24 * HOUR) / durationMs };
  }
  return { net, leaf, hub, watch };
}

for (const changesPort of [false, true]) {
  const kind = changesPort ? 'changes the port' : 'keeps the port';

  for (const seconds of [10, 15, 20, 26]) {
    test(`a leaf learns a NAT that forgets after ${seconds} s and ${kind}`, async () => {
      const { leaf, hub, watch } = await leafBehind({ timeoutMs: seconds * 1000, changesPort });
      assert.ok((await watch(10 * MINUTE)).unreachableMs < 10_000);
      const { unreachableMs, bytesADay } = await watch(45 * MINUTE);
      assert.is(unreachableMs, 0);
      assert.ok(bytesADay < 1e6, `${bytesADay} bytes a day`);
      assert.ok(await reaches(hub, leaf));
    });
  }

  test(`a leaf follows a NAT that ${kind} as its timeout falls and rises`, async () => {
    const nat = { timeoutMs: 120_000, changesPort };
    const { watch } = await leafBehind(nat);
    await watch(10 * MINUTE);
    assert.ok((await watch(20 * MINUTE)).bytesADay < 550_000);

    nat.timeoutMs = 6000;
    await watch(20 * MINUTE);
    assert.is((await watch(20 * MINUTE)).unreachableMs, 0);

    nat.timeoutMs = 120_000;
    await watch(HOUR);
    assert.ok((await watch(20 * MINUTE)).bytesADay < 550_000);
  });
}

test('trials of a longer silence cost a leaf under half a minute in its first day', async () => {
  const { watch } = await leafBehind({ timeoutMs: 20_000 });
  const { unreachableMs, bytesADay } = await watch(24 * HOUR);
  assert.ok(unreachableMs < 30_000, `${unreachableMs} ms`);
  assert.ok(bytesADay < 1e6, `${bytesADay} bytes a day`);
});

test('two ends that dial each other need no keepalives where no NAT forgets', async () => {
  const net = new Net(2);
  const [leaf, hub] = net.nodes;
  for (const [from, to] of [net.nodes, [hub, leaf]]) {
    const peer = { public_key: to.id.publicKey, address: `udp://${to.ip}:7441` };
    from.sections.push(section('peer', null, peer));
  }
  const { watch } = await leafBehind({ timeoutMs: Infinity }, net);
  await watch(20 * MINUTE);
  const { bytesADay } = await watch(20 * MINUTE);
  assert.ok(bytesADay < 550_000, `${bytesADay} bytes a day`);
});

test.run();
