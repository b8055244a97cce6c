/** Putting, getting and keeping values. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Contact, NodeId, Scope, equalBytes, fromUtf8, utf8 } from '../../core/index.ts';
import {
  bootstrapCommand,
  contactCommand,
  getCommand,
  putCommand,
} from '../../plugins/dht/commands.ts';
import { kademliaIdOf, sharedBits } from '../../plugins/dht/distance.ts';
import { MAX_DATA_BYTES } from '../../plugins/dht/limits.ts';
import { findTopic } from '../../plugins/dht/wire.ts';
import {
  SETTLE_MS,
  addressesOf,
  assertNoErrors,
  blockOf,
  byDistance,
  dhtNet,
  dhtOf,
  get,
  holdersOf,
  put,
  running,
  textsOf,
} from '../support/dht.js';
import { rejection, section } from '../support/net.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const valuesOf = (found) => found.map(({ value }) => value);

async function assertHeldByNearest(net, block, count) {
  const holders = addressesOf(await holdersOf(net, block));
  const lacking = byDistance(net, block)
    .slice(0, count)
    .filter(({ address }) => !holders.includes(address));
  assert.equal(addressesOf(lacking), []);
}

test('every node gets a value within log2(N) rounds, and learns that another is absent', async () => {
  const net = await dhtNet('scale-free:48');
  const block = blockOf(net, 'key', 'value');
  await put(net.nodes[7], block);
  for (const node of net.nodes) {
    const results = await get(node, block);
    assert.equal(textsOf(results), ['value']);
    assert.ok(results[0].round <= Math.log2(48));
  }
  assert.equal(await get(net.nodes[3], blockOf(net, 'absent', '')), []);
});

test('a block goes to just the nearest nodes, as many as were asked for', async () => {
  const net = await dhtNet();
  for (const replication of [1, 3, 8, 16]) {
    const block = blockOf(net, `key ${replication}`, 'value');
    const ranked = byDistance(net, block);
    const publisher = replication === 3 ? ranked[0] : ranked.at(-1);
    assert.is(await put(publisher, block, { replication }), replication);
    assert.equal(
      addressesOf(await holdersOf(net, block)),
      addressesOf(ranked.slice(0, replication)),
    );
  }
});

test('what is past a limit is refused, with the reason', async () => {
  const net = await dhtNet('line:2');
  const dht = dhtOf(net.nodes[0]);
  const block = blockOf(net, 'key', 'value');
  const reasonFor = async (...args) => (await rejection(dht.put(...args))).message;
  assert.match(await reasonFor(block, { replication: 17 }), '1 to 16');
  assert.match(await reasonFor(block, { ttlSeconds: 0 }), 'ttl');
  assert.match(await reasonFor({ ...block, data: new Uint8Array(MAX_DATA_BYTES + 1) }), 'at most');
  assert.match(await reasonFor({ ...block, type: 'content' }), 'invalid');
  assert.throws(() => dht.get({ ...block, key: new Uint8Array(5) }, () => {}), /32 bytes/);
  assert.throws(() => dht.get({ ...block, type: 'other' }, () => {}), /unknown-type/);
});

test('many values come once each, over many pages, and known ones are not even sent', async () => {
  const net = await dhtNet();
  const texts = times(24, (i) => `${i}`.padEnd(40_000)).sort();
  const place = blockOf(net, 'key', '');
  for (const [i, text] of texts.entries()) await put(net.nodes[i], blockOf(net, 'key', text));
  const asker = byDistance(net, place).at(-1);
  assert.equal(textsOf(await get(asker, place)).map(Number), texts.map(Number));

  const captured = net.capture();
  const results = await get(asker, place, { known: texts.slice(1).map(utf8) });
  assert.equal(textsOf(results), [texts[0]]);
  const received = captured.filter(({ toIp }) => toIp === asker.ip);
  assert.ok(received.reduce((sum, { bytes }) => sum + bytes.length, 0) < 10 * 40_000);
});

test("a holder's later pages are read though others gave its first", async () => {
  const net = await dhtNet();
  const place = blockOf(net, 'key', '');
  const ranked = byDistance(net, place);
  const asker = ranked.at(-1);
  await put(ranked[9], blockOf(net, 'key', 'common'.padEnd(40_000)));
  await put(ranked[9], blockOf(net, 'key', 'rare'.padEnd(40_000)), { replication: 1 });
  for (const other of net.nodes) net.setLink(ranked[0], other, { delayMs: 25, loss: 0 });
  const results = await get(asker, place);
  assert.equal(
    textsOf(results).map((text) => text.trim()),
    ['common', 'rare'],
  );
});

test('a lasting get streams later values, and is silent once cancelled', async () => {
  const net = await dhtNet();
  const place = blockOf(net, 'key', '');
  const asker = byDistance(net, place).at(-1);
  const results = [];
  const lasting = dhtOf(asker).get({ ...place, until: 'cancelled' }, (one) => results.push(one));
  for (const text of ['first', 'second']) {
    await put(net.nodes[1], blockOf(net, 'key', text));
    await net.timeUntil(() => textsOf(results).includes(text));
  }
  lasting.cancel();
  assert.is(await lasting.done, false);
  const asked = [];
  dhtOf(byDistance(net, place)[0]).monitor(place, ({ kind }) => asked.push(kind));
  await net.advance(1000);
  asked.length = 0;
  await put(net.nodes[1], blockOf(net, 'key', 'third'));
  await net.advance(70_000);
  assert.equal([textsOf(results), asked], [['first', 'second'], ['put']]);
});

test('a monitor sees the puts, gets and replies that it asks for, until cancelled', async () => {
  const net = await dhtNet();
  const block = blockOf(net, 'key', 'value');
  const ranked = byDistance(net, block);
  const [holder, asker] = [ranked[0], ranked.at(-1)];
  const watch = (node, filter) => {
    const seen = [];
    const cancel = dhtOf(node).monitor(filter, ({ kind, from }) => seen.push([kind, from]));
    return { seen, cancel };
  };
  const atHolder = watch(holder, { key: block.key });
  const atAsker = watch(asker, { type: 'value' });
  const others = [watch(holder, { type: 'content' }), watch(holder, { key: new Uint8Array(32) })];
  await put(asker, block, { replication: 1 });
  await get(asker, block);
  atHolder.cancel();
  atAsker.cancel();
  await get(asker, block);
  const own = [
    ['put', asker.address],
    ['get', asker.address],
  ];
  assert.equal(atHolder.seen, own);
  assert.equal(atAsker.seen, [...own, ['reply', holder.address]]);
  assert.equal(
    others.flatMap(({ seen }) => seen),
    [],
  );
});

test('a put expires; a publication lasts until cancelled, unless it is meant to expire', async () => {
  const net = await dhtNet('scale-free:16');
  const [publisher, asker] = net.nodes;
  const [once, kept, limited] = ['once', 'kept', 'limited'].map((name) => blockOf(net, name, name));
  const found = async () => {
    const results = [];
    for (const block of [once, kept, limited]) results.push(...(await get(asker, block)));
    return textsOf(results);
  };
  await put(publisher, once, { ttlSeconds: 30 });
  const publication = dhtOf(publisher).publish(() => kept, { ttlSeconds: 30 });
  dhtOf(publisher).publish(() => limited, { ttlSeconds: 30, expires: true });
  await net.advance(20_000);
  assert.equal(await found(), ['kept', 'limited', 'once']);
  assert.ok((await get(asker, once))[0].ttlSeconds <= 10);
  await net.advance(15_000);
  const puts = [];
  dhtOf(publisher).monitor(limited, ({ kind }) => kind === 'put' && puts.push(kind));
  await net.advance(60_000);
  assert.equal([await found(), puts], [['kept'], []]);
  publication.cancel();
  await net.advance(31_000);
  assert.equal(await found(), []);
});

test('republishing follows a block whose key changes', async () => {
  const net = await dhtNet('line:3');
  let block = blockOf(net, 'first', 'value');
  dhtOf(net.nodes[0]).publish(() => block, { ttlSeconds: 30 });
  block = blockOf(net, 'second', 'value');
  await net.advance(15_000);
  assert.equal(textsOf(await get(net.nodes[2], block)), ['value']);
});

test('a publication that falls short is soon tried again, however old it is', async () => {
  const net = await dhtNet('line:4');
  const [publisher, ...others] = net.nodes;
  const switchOthers = async (enabled) => {
    for (const node of others) {
      node.sections.push(section('plugin', 'dht', { enabled }));
      await node.reload();
    }
  };
  let puts = 0;
  dhtOf(publisher).monitor({}, ({ kind }) => (puts += Number(kind === 'put')));
  dhtOf(publisher).publish(() => blockOf(net, 'key', 'value'), { ttlSeconds: 300 });
  for (const outage of [1, 2]) {
    await net.advance(250_000);
    await switchOthers('0');
    const before = puts;
    await net.timeUntil(() => puts > before, 101_000);
    await net.advance(10_000);
    assert.ok(puts > before + 1, `outage ${outage}`);
    await switchOthers('1');
  }
});

test('blocks that nobody republishes are handed to nodes that join or restart', async () => {
  const net = await dhtNet('grid:6x5');
  const late = net.nodes.slice(12);
  for (const node of late) node.crash();
  await net.advance(SETTLE_MS);
  const blocks = times(8, (i) => blockOf(net, `key ${i}`, 'value'));
  for (const block of blocks) await put(net.nodes[0], block, { replication: 4 });
  for (const node of late) await node.boot();
  await net.advance(2 * SETTLE_MS);
  for (const block of blocks) await assertHeldByNearest(net, block, 4);

  const [restarted] = byDistance(net, blocks[0]);
  restarted.crash();
  await restarted.boot();
  await net.advance(SETTLE_MS);
  await assertHeldByNearest(net, blocks[0], 4);
});

test('a block outlives all its first holders, if they die a few at a time', async () => {
  const net = await dhtNet('grid:5x5');
  const block = blockOf(net, 'key', 'value');
  await put(net.nodes[0], block, { replication: 4 });
  const first = await holdersOf(net, block);
  for (const dying of [first.slice(0, 2), first.slice(2)]) {
    for (const node of dying) node.crash();
    await net.advance(10_000);
    // Holders learn of a death when a lookup of theirs meets it.
    for (const holder of await holdersOf(net, block)) await get(holder, block);
    await net.advance(SETTLE_MS);
    await assertHeldByNearest(net, block, 4);
  }
});

test('just after the nearest nodes die, gets are hedged, succeed, and can tell absence', async () => {
  const net = await dhtNet('grid:6x6');
  const block = blockOf(net, 'key', 'value');
  await put(net.nodes[0], block);
  for (const node of byDistance(net, block).slice(0, 3)) node.crash();
  const askers = byDistance(net, block).slice(-6);
  for (const node of askers) assert.equal(textsOf(await get(node, block)), ['value']);
  assert.ok(askers.some((node) => node.counter('dht.hedged') > 0));
  for (const node of askers) assert.equal(await get(node, { ...block, type: 'content' }), []);
});

test('a get ends though no other node runs the DHT', async () => {
  const net = await dhtNet('line:2', ({ nodes }) =>
    nodes[1].sections.push(section('plugin', 'dht', { enabled: '0' })),
  );
  assert.equal(await get(net.nodes[0], blockOf(net, 'key', '')), []);
});

test('a lookup reports its hops, and ends at the nearest node', async () => {
  const net = await dhtNet();
  const block = blockOf(net, 'key', '');
  const ranked = byDistance(net, block);
  const hops = [];
  await get(ranked.at(-1), block, { onHop: (hop) => hops.push(hop) });
  const asked = ranked.filter(({ address }) => hops.some((hop) => hop.address === address));
  assert.equal(addressesOf(asked.slice(0, 4)), addressesOf(ranked.slice(0, 4)));
  assert.ok(asked.every(({ id }) => sharedBits(block.key, id) > 0));
  assert.ok(hops.every(({ round, rttMs }) => round >= 1 && rttMs >= 20));
});

test('soon after the start, every node knows someone in each far bucket', async () => {
  const net = await dhtNet('scale-free:100');
  for (const { id, node } of net.nodes) {
    const contact = new Contact(id, node.runtime.protocol).toBytes();
    for (const depth of [0, 1, 2]) {
      const key = kademliaIdOf(id.addressBytes);
      key[0] ^= 0x80 >> depth;
      const request = { contact, serves: true, key, width: 1 };
      const { nearest } = await net.world.clock.wait(
        node.messages.client.request(node.runtime.scope, id.address, findTopic, request),
      );
      const known = NodeId.fromKey(net.world.crypto, nearest[0].subarray(0, 32));
      assert.ok(sharedBits(key, known) > depth, `${id.address}, bucket ${depth}`);
    }
  }
});

test('a node seeks its own ID from afar too, not only among its nearest', async () => {
  const net = await dhtNet('scale-free:100');
  const [node] = net.nodes;
  const ownId = kademliaIdOf(node.id.addressBytes);
  const askedBits = [];
  const { client } = node.node.messages;
  const request = client.request.bind(client);
  client.request = (scope, to, topic, body, options) => {
    if (topic === findTopic && equalBytes(body.key, ownId)) {
      askedBits.push(sharedBits(ownId, to.id));
    }
    return request(scope, to, topic, body, options);
  };
  await net.advance(600_000);
  assert.ok(Math.min(...askedBits) <= 1, askedBits.join());
});

test('maintenance searches taper off', async () => {
  const net = await dhtNet('scale-free:10');
  const queries = () => running(net).reduce((sum, node) => sum + node.counter('dht.queries'), 0);
  const atStart = queries();
  await net.advance(500_000);
  const before = queries();
  await net.advance(5 * SETTLE_MS);
  assert.ok(queries() - before < atStart / 4);
});

test('a leaf puts and gets, but is given nothing to hold', async () => {
  const net = await dhtNet('line:5', ({ nodes }) =>
    nodes[4].sections.push(section('plugin', 'routing', { leaf: '1' })),
  );
  const leaf = net.nodes[4];
  for (const route of ['iterative', 'r5n']) {
    const block = blockOf(net, route, 'value');
    await put(net.nodes[0], block, { route });
    await net.advance(2000);
    const results = await get(leaf, block, { route });
    assert.equal([textsOf(results), results[0].round > 0], [['value'], true]);
  }
  await put(leaf, blockOf(net, 'own', 'value'));
  assert.equal(textsOf(await get(net.nodes[0], blockOf(net, 'own', ''))), ['value']);
});

/** Words, filed under their first letter. The query is a prefix, and a word with "!" is the last. */
const wordType = (net) => ({
  name: 'word',
  keyOf: (data) => net.world.crypto.sha256(data.subarray(0, 1)),
  isValid: (_key, data) => /^[a-z]+!?$/.test(fromUtf8(data)),
  isValidQuery: (query) => query.length < 8,
  judge(data, query) {
    if (!fromUtf8(data).startsWith(fromUtf8(query))) return 'irrelevant';
    return fromUtf8(data).endsWith('!') ? 'last' : 'more';
  },
});

test("a plugin's block type derives keys, and judges blocks and queries", async () => {
  const net = await dhtNet();
  for (const node of net.nodes) dhtOf(node).addType(wordType(net));
  const word = (text) => blockOf(net, text[0], text, 'word');
  const asker = byDistance(net, word('a')).at(-1);
  for (const text of ['ant', 'apple', 'apricot', 'axe!']) await put(asker, word(text));
  const search = (prefix, options) => get(asker, word('a'), { query: utf8(prefix), ...options });
  assert.equal(textsOf(await search('ap')), ['apple', 'apricot']);
  assert.equal(textsOf(await search('ap', { route: 'r5n' })), ['apple', 'apricot']);
  assert.equal(textsOf(await search('ax', { until: 'cancelled' })), ['axe!']);
  assert.match((await rejection(search('apricots'))).message, 'bad-query');
  for (const unsound of [word('a1'), { ...word('ant'), key: word('b').key }]) {
    assert.match((await rejection(dhtOf(asker).put(unsound))).message, 'invalid');
  }
  assert.throws(() => dhtOf(asker).addType(wordType(net)), /taken/);
});

test('puts and gets pass the nodes that lack a type', async () => {
  const net = await dhtNet();
  const block = blockOf(net, 'a', 'ant', 'word');
  const knowing = byDistance(net, block).slice(10);
  for (const node of knowing) dhtOf(node).addType(wordType(net));
  assert.is(await put(knowing.at(-1), block, { replication: 3 }), 3);
  assert.equal(addressesOf(await holdersOf(net, block)), addressesOf(knowing.slice(0, 3)));
  assert.equal(textsOf(await get(knowing.at(-2), block)), ['ant']);
});

test('a block type that throws fails its own plugin, and goes with it', async () => {
  const net = await dhtNet('line:2');
  const [a, b] = net.nodes;
  const failures = [];
  const plugin = new Scope(b.host, (error) => failures.push(error.message));
  dhtOf(a).addType({ name: 'fragile' });
  b.node.kernel.services.use('dht', plugin).addType({
    name: 'fragile',
    isValid: () => assert.unreachable('broken'),
  });
  assert.is(await put(a, blockOf(net, 'key', 'value', 'fragile')), 1);
  assert.equal(failures, ['broken']);
  plugin.close();
  dhtOf(b).addType({ name: 'fragile' });
  assert.is(await put(a, blockOf(net, 'key', 'value', 'fragile')), 2);
  assertNoErrors(net);
});

test('a signed value is replaced by its owner, even after a restart, and by nobody else', async () => {
  const net = await dhtNet();
  const [owner, other, reader] = net.nodes.slice(-3);
  const write = (node, value) => node.run(putCommand, { type: 'signed', key: 'motd', value });
  const read = () => reader.run(getCommand, { type: 'signed', key: 'motd', owner: owner.address });
  await write(owner, 'one');
  await write(owner, 'two');
  await write(other, 'mine');
  assert.equal(valuesOf(await read()), ['two']);
  owner.crash();
  await owner.boot();
  await net.advance(5000);
  await write(owner, 'three');
  assert.equal(valuesOf(await read()), ['three']);
});

test("any node's contact is found by its address, and bootstraps another", async () => {
  const net = await dhtNet();
  const [asker, target, newcomer] = net.nodes.slice(-3);
  const { url } = await asker.run(contactCommand, { address: target.address });
  assert.is(url, (await target.run(contactCommand)).url);
  assert.equal(await newcomer.run(bootstrapCommand, { url }), { address: target.address });
  target.crash();
  assert.match((await rejection(newcomer.run(bootstrapCommand, { url }))).message, 'not answer');
  const missing = asker.run(contactCommand, { address: 'fc00::1' });
  assert.match((await rejection(missing)).message, 'not found');
});

test('a node whose bootstrap list names itself does not count itself twice', async () => {
  const net = await dhtNet('line:2');
  const [node] = net.nodes;
  const { url } = await node.run(contactCommand);
  node.sections.push(section('plugin', 'dht', { bootstrap: [url] }));
  await node.reload();
  assert.is(await put(node, blockOf(net, 'key', 'value')), 2);
});

test.run();
