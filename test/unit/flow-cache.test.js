import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, Scope } from '../../core/index.ts';
import { FlowCache } from '../../core/net/mesh/flow-cache.ts';
import { VirtualClock } from '../../targets/sim/clock.ts';
import { noise } from '../support/device-packets.js';

const ALWAYS = { isAllowed: () => true };

/** A cache on a table that only remembers its entries. */
function newCache() {
  const clock = new VirtualClock();
  const scope = new Scope(clock, (error) => assert.unreachable(error));
  const entries = new Set();
  const peers = new Map([['there', {}]]);
  const table = {
    isFull: false,
    add(direction, _sample, peer, report) {
      if (table.isFull) return undefined;
      const entry = { direction, peer, report, close: () => entries.delete(entry) };
      entries.add(entry);
      return entry;
    },
  };
  const cache = new FlowCache(scope, clock, table, (address) => peers.get(address));
  const addFrom = (forwarded, rule = ALWAYS, count = 1) => {
    for (let i = 0; i < count; i++) cache.addInbound(Packet.of(noise(40)), { forwarded }, rule);
    return [...entries].at(-1);
  };
  return { clock, scope, entries, peers, table, cache, addFrom };
}

test('a peer has at most 1024 flows and a device 2048, and ended flows make room', () => {
  const { entries, cache, addFrom } = newCache();
  const [greedy, second, third] = [{}, {}, {}];
  let isAllowed = true;
  addFrom(greedy, { isAllowed: () => isAllowed }, 1100);
  assert.is(entries.size, 1024);
  addFrom(second, ALWAYS, 1000);
  addFrom(third, ALWAYS, 1000);
  assert.is(entries.size, 2048);
  isAllowed = false;
  cache.revalidate();
  assert.is(entries.size, 1024);
  addFrom(greedy, ALWAYS, 1100);
  assert.is(entries.size, 2048);
});

test("what the table refuses takes none of a peer's share", () => {
  const { entries, table, addFrom } = newCache();
  const peer = {};
  table.isFull = true;
  addFrom(peer, ALWAYS, 1024);
  table.isFull = false;
  addFrom(peer);
  assert.is(entries.size, 1);
});

test('a peer that the forwarder cannot reach gets no flow', () => {
  const { entries, cache, addFrom } = newCache();
  addFrom(undefined);
  cache.addOutbound(Packet.of(noise(40)), 'elsewhere', ALWAYS);
  assert.is(entries.size, 0);
});

test('a flow ends after ten seconds in which it carried nothing', async () => {
  const { clock, entries, addFrom } = newCache();
  const [idle, busy] = [addFrom({}), addFrom({})];
  await clock.advance(9000);
  assert.is(entries.size, 2);
  idle.report(0, 0);
  busy.report(1, 100);
  await clock.advance(2000);
  assert.equal([entries.has(idle), entries.has(busy)], [false, true]);
  await clock.advance(9000);
  assert.is(entries.size, 0);
});

const OCCASIONS = {
  'within a second': ({ clock }) => clock.advance(1000),
  'at its next report': (_, entry) => entry.report(1, 100),
  'on revalidate': ({ cache }) => cache.revalidate(),
  'just after revalidateSoon': ({ cache, clock, entries }) => {
    cache.revalidateSoon();
    assert.is(entries.size, 1);
    return clock.advance(0);
  },
};

for (const [occasion, pass] of Object.entries(OCCASIONS)) {
  test(`a flow that is no longer allowed ends ${occasion}`, async () => {
    const fixture = newCache();
    let isAllowed = true;
    const entry = fixture.addFrom({}, { isAllowed: () => isAllowed });
    await pass(fixture, entry);
    assert.is(fixture.entries.size, 1);
    isAllowed = false;
    await pass(fixture, entry);
    assert.is(fixture.entries.size, 0);
  });
}

for (const occasion of ['at its next report', 'just after revalidateSoon']) {
  test(`a flow whose destination is now reached another way ends ${occasion}`, async () => {
    const fixture = newCache();
    const { clock, entries, peers, cache } = fixture;
    cache.addOutbound(Packet.of(noise(40)), 'there', ALWAYS);
    const [entry] = entries;
    await OCCASIONS[occasion](fixture, entry);
    peers.set('there', {});
    // Asking for a route counts as using it, so an idle flow does not ask.
    await clock.advance(3000);
    assert.is(entries.size, 1);
    await OCCASIONS[occasion](fixture, entry);
    assert.is(entries.size, 0);
  });
}

test('a rule gets a copy of the first headers, may end its flow, and hears the last report', () => {
  const { entries, cache } = newCache();
  const heard = [];
  const onForwarded = (sample, packets, bytes) => {
    heard.push([Buffer.from(sample.view()), packets, bytes]);
    return false;
  };
  const packet = Packet.of(noise(200));
  cache.addOutbound(packet, 'there', { ...ALWAYS, onForwarded });
  packet.view().fill(0);
  const [entry] = entries;
  entry.report(2, 300);
  assert.is(entries.size, 0);
  entry.report(1, 50);
  assert.equal(heard, [
    [noise(80), 2, 300],
    [noise(80), 1, 50],
  ]);
});

test('all flows end with their scope', () => {
  const { scope, entries, addFrom } = newCache();
  addFrom({}, ALWAYS, 3);
  scope.close();
  assert.is(entries.size, 0);
});

test.run();
