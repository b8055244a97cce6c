/** Members that hoard, lie, or send garbage. */
import * as v from 'valibot';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { MAX_MESSAGE_BYTES, NO_BYTES, encode, ignoreFailure, utf8 } from '../../core/index.ts';
import { Bloom } from '../../plugins/dht/bloom.ts';
import { KeyIndex, keyBytes } from '../../plugins/dht/key-index.ts';
import { EMPTY_PATH, PathSigner } from '../../plugins/dht/signed-path.ts';
import {
  VISITED_ITEMS,
  findTopic,
  returnTopic,
  storeTopic,
  walkTopic,
} from '../../plugins/dht/wire.ts';
import { Random } from '../../targets/sim/random.ts';
import {
  assertNoErrors,
  blockOf,
  dhtNet,
  dhtOf,
  emptyFilter,
  get,
  holdersOf,
  makeRogue,
  put,
  textsOf,
  wait,
} from '../support/dht.js';
import { section } from '../support/net.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const unchecked = (name) => ({ name, request: v.unknown(), reply: v.unknown() });

/** `send` gives the reply, or undefined for a refusal. */
async function withMallory(shape = 'line:4') {
  const net = await dhtNet(shape, ({ nodes }) => makeRogue(nodes[0]));
  const [mallory, ...honest] = net.nodes;
  const { local } = mallory;
  const request = (to, topic, body) =>
    local.messages.request(to.address, topic, body).catch(ignoreFailure);
  const send = (...args) => wait(mallory, request(...args));
  const walk = (key, message) => {
    const visited = Bloom.sizedFor(VISITED_ITEMS, 0).bytes;
    return { ...local.sender, key, hops: 0, replication: 8, visited, ...message };
  };
  return { net, mallory, honest, local, request, send, walk };
}

test("a publisher that hoards evicts nobody's blocks but its own", async () => {
  const net = await dhtNet('line:4', ({ nodes }) => {
    for (const node of nodes) node.sections.push(section('plugin', 'dht', { storage: '512' }));
  });
  const [hoarder, modest, reader] = net.nodes;
  const kept = times(10, (i) => blockOf(net, `kept ${i}`, 'value'));
  const hoard = times(60, (i) => blockOf(net, `hoard ${i}`, 'x'.repeat(20_000)));
  for (const block of kept) await put(modest, block);
  for (const block of hoard) assert.is(await put(hoarder, block), 4);
  for (const block of kept) assert.is((await holdersOf(net, block)).length, 4);
  assert.equal(await get(reader, hoard[0]), []);
  assert.is((await get(reader, hoard.at(-1))).length, 1);
});

test("a record cannot be changed, prolonged, or charged to another's share", async () => {
  const { net, honest, local, send } = await withMallory();
  const record = local.sign(blockOf(net, 'key', 'value'), { ttlSeconds: 60 });
  const changes = [
    { data: utf8('other') },
    { key: new Uint8Array(32) },
    { ttl: 61 },
    { lifetime: 61 },
    { replication: 16 },
    { publisher: honest[1].id.key },
  ];
  const forged = changes.map((change) => ({ ...record, ...change }));
  assert.is(await send(honest[0], storeTopic, forged), 0);
  assert.is(await send(honest[0], storeTopic, [record]), 1);
});

test("a member cannot introduce itself by another's contact, or reply unasked", async () => {
  const { honest, local, send } = await withMallory();
  const key = new Uint8Array(32);
  const { contact } = await send(honest[1], findTopic, { ...local.sender, key, width: 0 });
  assert.is(await send(honest[0], findTopic, { contact, serves: true, key, width: 0 }), undefined);
  assert.is(await send(honest[0], returnTopic, { id: 1, hops: 0, values: [] }), undefined);
});

test('a get takes no false block, and does not ask its sender for more', async () => {
  const { honest, local, send } = await withMallory();
  const [asker] = honest;
  const key = local.table.ownId;
  await send(asker, findTopic, { ...local.sender, key, width: 0 });
  let asked = 0;
  local.messages.serve(findTopic, ({ get }) => {
    if (get) asked++;
    const values = [{ data: utf8('false'), ttl: 60 }];
    return { contact: local.sender.contact, nearest: [], values, status: 'more' };
  });
  assert.equal(await get(asker, { type: 'content', key }), []);
  assert.equal([asked, asker.counter('dht.invalid_blocks')], [1, 1]);
});

test("a member cannot register a key in another's name", async () => {
  const { honest, local, send } = await withMallory();
  const index = new KeyIndex(local);
  const record = local.sign(index.blocksFor(5n)[0](), {});
  const greeting = { ...local.sender, key: record.key, width: 0 };
  const { contact } = await send(honest[1], findTopic, greeting);
  const key = keyBytes(5n);
  const data = encode({ key, contact, signature: local.crypto.sign('registration', key) });
  local.types.blockError = () => undefined;
  assert.is(await send(honest[0], storeTopic, [local.sign({ ...record, data }, {})]), 0);
  assert.is(await send(honest[0], storeTopic, [record]), 1);
});

test('a flood of requests is refused, and others are still served', async () => {
  const { net, mallory, honest, local, request } = await withMallory();
  const body = { ...local.sender, key: new Uint8Array(32), width: 0 };
  const flood = times(600, () => request(honest[0], findTopic, body));
  const replies = await wait(mallory, Promise.all(flood));
  assert.ok(replies.includes(undefined) && honest[0].counter('dht.refused_busy') > 0);
  assert.is(await put(honest[1], blockOf(net, 'key', 'value')), 3);
});

test('a walk that only just fits a message does not stop the node that must send it on', async () => {
  const { net, honest, local, send, walk } = await withMallory();
  const record = local.sign(blockOf(net, 'key', 'x'.repeat(50_000)), {});
  const paths = new PathSigner(local.crypto, local.context.id);
  const put = { record, path: paths.extend(record, EMPTY_PATH, honest[0].id) };
  const sized = (bytes) => walk(record.key, { put, visited: new Uint8Array(bytes) });
  const room = MAX_MESSAGE_BYTES - encode([walkTopic.name, sized(1000)]).length;
  await send(honest[0], walkTopic, sized(1000 + room));
  await net.advance(2000);
  assertNoErrors(net);
  assert.is(await send(honest[0], walkTopic, walk(record.key, { put })), true);
});

test('nor does a reply that would outgrow a message once its paths are signed', async () => {
  const { net, mallory, honest, local, request, send, walk } = await withMallory('line:2');
  const target = blockOf(net, 'key', '');
  const asked = new Promise((resolve) =>
    local.messages.serve(walkTopic, ({ get }) => (resolve(get.id), true)),
  );
  const returned = [];
  local.messages.serve(returnTopic, ({ values }) => (returned.push(...values), null));
  const get = { type: 'value', query: NO_BYTES, seen: emptyFilter(), id: 1, recordPath: true };
  await send(honest[0], walkTopic, walk(target.key, { get }));
  const values = times(64, (i) => ({ data: new Uint8Array(1090).fill(i), ttl: 60 }));
  const id = await wait(mallory, asked);
  await wait(mallory, request(honest[0], returnTopic, { id, hops: 1, values }));
  await net.advance(2000);
  assertNoErrors(net);
  assert.ok(returned.length > 0);
});

/** Changes one place, at any depth, in a sound message. */
function mutate(random, value) {
  const isContainer = value !== null && typeof value === 'object' && !(value instanceof Uint8Array);
  const names = isContainer ? Object.keys(value) : [];
  if (names.length > 0 && random.below(12) > 0) {
    const name = names[random.below(names.length)];
    const copy = Array.isArray(value) ? [...value] : { ...value };
    return Object.assign(copy, { [name]: mutate(random, value[name]) });
  }
  if (value instanceof Uint8Array && random.below(3) > 0) {
    const at = random.below(value.length + 1);
    return random.below(2)
      ? value.subarray(0, at)
      : value.map((byte, i) => (i === at ? ~byte : byte));
  }
  const junk = [
    null,
    true,
    0,
    1,
    -1,
    0.5,
    16,
    255,
    2 ** 48,
    '',
    'signed',
    'contact',
    '__proto__',
    [],
    {},
  ];
  return random.below(4) ? junk[random.below(junk.length)] : random.bytes(random.below(300));
}

test('garbage in requests and replies on every topic stops nothing and logs no error', async () => {
  const { net, mallory, honest, local, request, walk } = await withMallory();
  const random = new Random(9);
  const pick = (list) => list[random.below(list.length)];
  const garbled = (value) => mutate(random, value);
  const blocks = [
    blockOf(net, 'key', 'value'),
    blockOf(net, 'text', 'text', 'content'),
    local.signedType.make(mallory.id, 'name', 1, utf8('value')),
    local.contactType.own(),
    ...new KeyIndex(local).blocksFor(5n).map((make) => make()),
  ];
  // So that unsound data gets a sound signature, and reaches the block types.
  local.types.blockError = () => undefined;
  const recordOf = (block) => {
    const data = garbled(block.data);
    return local.sign(
      data instanceof Uint8Array && random.below(2) ? { ...block, data } : block,
      {},
    );
  };
  const queryOf = ({ type }) => {
    const query = type.startsWith('keys.') ? random.bytes(64) : NO_BYTES;
    return { type, query, seen: emptyFilter() };
  };
  const paths = new PathSigner(local.crypto, mallory.id);
  const pathOf = (block, to) => paths.extend(block, EMPTY_PATH, to.id);
  const valuesFor = (to) =>
    blocks.map((block) => ({ data: recordOf(block).data, ttl: 60, path: pathOf(block, to) }));

  const { contact } = local.sender;
  local.messages.serve(unchecked('dht.find'), (_request, from) =>
    garbled({ contact, nearest: [contact], values: valuesFor(from), status: 'more' }),
  );
  for (const name of ['dht.store', 'dht.confirm', 'dht.return']) {
    local.messages.serve(unchecked(name), () => garbled(1));
  }
  local.messages.serve(unchecked('dht.walk'), ({ get }, from) => {
    const reply = { id: get?.id, hops: 1, values: valuesFor(from) };
    void request(from.id, unchecked('dht.return'), garbled(reply));
    return random.below(2) ? true : garbled(true);
  });

  const requestsFor = (block, to) => [
    ['dht.find', { ...local.sender, key: block.key, width: 8, fresh: true, get: queryOf(block) }],
    ['dht.store', [recordOf(block), recordOf(block)]],
    ['dht.walk', walk(block.key, { put: { record: recordOf(block), path: pathOf(block, to) } })],
    ['dht.walk', walk(block.key, { get: { ...queryOf(block), id: 1, recordPath: true } })],
    ['dht.return', { id: 1, hops: 1, values: valuesFor(to) }],
    ['dht.confirm', keyBytes(5n)],
  ];
  for (let round = 0; round < 250; round++) {
    const [block, to] = [pick(blocks), pick(honest)];
    for (const [name, body] of requestsFor(block, to)) {
      void request(to, unchecked(name), garbled(body));
    }
    const route = pick(['iterative', 'r5n']);
    dhtOf(to).get({ ...queryOf(block), key: block.key, route, timeoutMs: 2000 }, () => {});
    if (round % 10 === 0) {
      dhtOf(to).find({ match: 'nearest', key: 1n }, () => {});
      void dhtOf(to).put(blocks[0], { route });
    }
    await net.advance(300);
  }
  await net.advance(60_000);
  assertNoErrors(net);
  for (const counter of ['messages.malformed', 'dht.invalid_blocks']) {
    assert.ok(
      honest.every((node) => node.counter(counter) > 20),
      counter,
    );
  }
  const block = blockOf(net, 'afterwards', 'still working');
  await put(honest[0], block);
  assert.ok(textsOf(await get(honest[2], block)).includes('still working'));
});

test.run();
