/** The DHT's parts, each alone. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  Contact,
  NodeId,
  Scope,
  UsageError,
  encode,
  fromUtf8,
  identityOf,
  runToEnd,
  signedBytes,
  toHex,
  utf8,
} from '../../core/index.ts';
import { BlockTypes } from '../../plugins/dht/block-types.ts';
import { Bloom } from '../../plugins/dht/bloom.ts';
import {
  ContactType,
  SignedType,
  contentType,
  valueType,
} from '../../plugins/dht/built-in-types.ts';
import { URL_PREFIX, contactUrl } from '../../plugins/dht/commands.ts';
import { readContactUrl } from '../../plugins/dht/contact-handlers.ts';
import { BUCKET_SIZE, ContactTable } from '../../plugins/dht/contact-table.ts';
import { sharedBits } from '../../plugins/dht/distance.ts';
import { MAX_KEY, boundsOf, keyNumber, binOf } from '../../plugins/dht/key-index.ts';
import { MAX_RESULTS, MAX_RESULT_BYTES } from '../../plugins/dht/limits.ts';
import { computeOutDegree } from '../../plugins/dht/r5n.ts';
import { ResultFilter } from '../../plugins/dht/results.ts';
import { EMPTY_PATH, PathSigner } from '../../plugins/dht/signed-path.ts';
import { Store } from '../../plugins/dht/store.ts';
import { MAX_PATH_HOPS } from '../../plugins/dht/wire.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { cheapCrypto } from '../../targets/sim/cheap-crypto.ts';
import { Random } from '../../targets/sim/random.ts';
import { secretOf } from '../support/net.js';

const { sha256 } = engineCrypto;
const hashOf = (text) => sha256(utf8(String(text)));
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const NO_QUERY = new Uint8Array(0);

function member(index) {
  const identity = identityOf(engineCrypto, secretOf(index));
  const bytesOf = (purpose, message) => signedBytes(`dht ${purpose}`, message);
  const crypto = {
    sha256,
    nodeIdOf: (key) => NodeId.fromKey(engineCrypto, key),
    sign: (purpose, message) => identity.privateKey.sign(bytesOf(purpose, message)),
    verify: ({ key }, purpose, message, signature) =>
      engineCrypto.verify(key, bytesOf(purpose, message), signature),
  };
  return { id: identity.id, crypto, paths: new PathSigner(crypto, identity.id) };
}
const [alice, bob, carol, dave] = times(4, member);

function typesOf(...list) {
  const types = new BlockTypes();
  const scope = new Scope(undefined, (error) => assert.unreachable(error.stack));
  for (const type of list) types.add(scope, type);
  return types;
}

test('a Bloom filter holds all that was added, and next to nothing else', () => {
  for (const count of [1, 3, 1000]) {
    const filter = Bloom.sizedFor(count, 7);
    const added = times(count, hashOf);
    for (const hash of added) filter.add(hash);
    const received = new Bloom(filter.bytes.slice());
    assert.ok(added.every((hash) => received.has(hash)));
    assert.not(times(5000, (i) => hashOf(`other ${i}`)).some((hash) => received.has(hash)));
  }
});

test("another salt changes an overfull Bloom filter's false positives", () => {
  const falsePositives = (salt) => {
    const filter = Bloom.sizedFor(20, salt);
    for (const hash of times(80, hashOf)) filter.add(hash);
    return times(1000, (i) => i).filter((i) => filter.has(hashOf(`other ${i}`)));
  };
  const [first, second] = [falsePositives(1), falsePositives(2)];
  assert.ok(first.length > 20);
  assert.ok(first.filter((i) => second.includes(i)).length < first.length / 2);
});

/** Blocks are charged 1000 bytes each, so a publisher's share is 10 and the store holds 80. */
function smallStore() {
  const clock = { time: 0, now: () => clock.time };
  const store = new Store(clock, typesOf(valueType), 80_000);
  const add = (publisher, name, { ttlMs = 60_000, via, bytes = 400 } = {}) => {
    const data = utf8(name.padEnd(bytes));
    const record = { type: 'value', key: hashOf(name), data, publisher: hashOf(publisher) };
    return store.add({ record, hash: sha256(data), expiresAt: clock.time + ttlMs, via });
  };
  const fill = (publisher, count, options) =>
    times(count, (i) => add(publisher, `${publisher} ${i}`, options));
  const names = (prefix) =>
    store
      .all()
      .map(({ record }) => fromUtf8(record.data).trim())
      .filter((name) => name.startsWith(prefix));
  return { clock, store, add, fill, names };
}

test('a publisher past its share loses its own oldest blocks', () => {
  const { fill, add, names } = smallStore();
  fill('modest', 2);
  fill('hoarder', 200);
  assert.equal(names('modest'), ['modest 0', 'modest 1']);
  assert.equal(
    names('hoarder'),
    times(10, (i) => `hoarder ${190 + i}`),
  );
  assert.not(add('modest', 'huge', { bytes: 10_000 }));
  assert.is(names('modest').length, 2);
});

test('a full store takes from whoever has most, also when it shrinks', () => {
  const { store, fill, names } = smallStore();
  fill('modest', 2);
  for (let i = 0; i < 12; i++) fill(`large${i}`, 10);
  assert.equal([store.bytes, names('modest').length], [80_000, 2]);
  store.resize(40_000);
  assert.equal([store.bytes, names('modest').length], [40_000, 2]);
});

test('a node that signs with many keys evicts only what it brought', () => {
  const { store, fill, add, names } = smallStore();
  fill('honest', 10);
  for (let i = 0; i < 10; i++) add('honest', `honest ${i}`, { via: 'mallory', ttlMs: 90_000 });
  for (let i = 0; i < 300; i++) fill(`minted${i}`, 1, { via: 'mallory' });
  assert.equal([store.bytes, names('honest').length], [80_000, 10]);
});

test("a node cannot erase a value by crowding out its publisher's copy", () => {
  const { fill, add, names } = smallStore();
  add('honest', 'precious');
  for (let i = 0; i < 8; i++) add(`minted${i}`, 'precious', { via: 'mallory', ttlMs: 90_000 });
  for (let i = 0; i < 8; i++) fill(`minted${i}`, 10, { via: 'mallory' });
  assert.equal(names('precious'), ['precious']);
});

test('a value is kept for four publishers at most, and as long as the longest wants', () => {
  const { clock, add, names } = smallStore();
  for (const seconds of [3, 9, 1, 4, 2, 5]) add(`p${seconds}`, 'same', { ttlMs: seconds * 1000 });
  assert.is(names('same').length, 4);
  clock.time = 8999;
  assert.is(names('same').length, 1);
  clock.time = 9000;
  assert.is(names('same').length, 0);
});

test('expired blocks make room before live ones, and are not taken', () => {
  const { clock, fill, add, names } = smallStore();
  add('p', 'lasting');
  fill('p', 9, { ttlMs: 1000 });
  clock.time = 2000;
  add('p', 'later');
  assert.equal(names(''), ['lasting', 'later']);
  assert.not(add('p', 'late', { ttlMs: 0 }));
});

const BLOCK = { type: 'value', key: hashOf('key'), data: utf8('data') };
const pathAlong = (...members) =>
  members
    .slice(0, -1)
    .reduce((path, { paths }, i) => paths.extend(BLOCK, path, members[i + 1].id), EMPTY_PATH);
const seenByDave = (path, block = BLOCK, from = carol) =>
  dave.paths.describe(runToEnd(dave.paths.verify(block, path, from.id)));
const addresses = (...members) => members.map(({ id }) => id.address);

test('a signed path holds whole, or is cut after its last bad signature', () => {
  const path = pathAlong(alice, bob, carol, dave);
  assert.equal(seenByDave(path), { hops: addresses(alice, bob, carol), isCut: false });
  for (const [damaged, kept] of [[bob, carol], [carol], []].entries()) {
    const hops = path.hops.map((hop) => hop.slice());
    hops[damaged][40] ^= 1;
    const cut = runToEnd(dave.paths.verify(BLOCK, { ...path, hops }, carol.id));
    assert.equal(dave.paths.describe(cut), { hops: addresses(...kept), isCut: true });
    const onward = runToEnd(
      alice.paths.verify(BLOCK, dave.paths.extend(BLOCK, cut, alice.id), dave.id),
    );
    assert.equal(alice.paths.describe(onward), { hops: addresses(...kept, dave), isCut: true });
  }
});

test('a signed path fits no other data, order, sender or receiver', () => {
  const path = pathAlong(alice, bob, carol, dave);
  const [first, second, third] = path.hops;
  const nothing = { hops: [], isCut: true };
  assert.equal(seenByDave(path, { ...BLOCK, data: utf8('other') }), nothing);
  assert.equal(seenByDave({ ...path, hops: [second, first, third] }), nothing);
  assert.equal(seenByDave(path, BLOCK, bob), nothing);
  assert.equal(seenByDave(pathAlong(alice, carol, bob)), nothing);
});

test('a path that does not begin at the publisher counts as cut, and still verifies', () => {
  const path = pathAlong(bob, carol);
  assert.is(carol.paths.anchored(path, bob.id.key), path);
  const onward = carol.paths.extend(BLOCK, carol.paths.anchored(path, alice.id.key), dave.id);
  assert.equal(seenByDave(onward), { hops: addresses(bob, carol), isCut: true });
});

test('an overlong path loses its beginning', () => {
  const members = times(MAX_PATH_HOPS + 2, (i) => (i % 2 ? carol : bob));
  const { hops, isCut } = seenByDave(pathAlong(...members, dave));
  assert.equal([hops.length, isCut], [MAX_PATH_HOPS, true]);
});

test('a walk branches most at its start, and ends after four times log2(N) hops', () => {
  assert.is(computeOutDegree(0, 11, 10), 2);
  assert.is(computeOutDegree(1, 11, 10), 1.5);
  assert.is(computeOutDegree(0, 1, 10), 1);
  assert.equal(
    [21, 40, 41].map((hops) => computeOutDegree(hops, 16, 10)),
    [1, 1, 0],
  );
});

test('a content block is sound only under its hash, and is the last', () => {
  const types = typesOf(contentType(alice.crypto));
  const block = { type: 'content', key: hashOf('text'), data: utf8('text') };
  assert.is(types.blockError(block), undefined);
  assert.is(types.judge(block, NO_QUERY), 'last');
  assert.is(types.blockError({ ...block, data: utf8('test') }), 'invalid');
  assert.is(types.blockError({ ...block, type: 'other' }), 'unknown-type');
  assert.is(types.queryError('content', utf8('?')), 'bad-query');
});

test('a signed block cannot be changed, padded, or written by another', () => {
  const type = new SignedType(alice.crypto);
  const types = typesOf(type);
  const block = type.make(alice.id, 'name', 1, utf8('value'));
  const changed = (fields) => ({
    ...block,
    data: encode({ ...SignedType.read(block.data), ...fields }),
  });
  assert.is(types.blockError(changed({})), undefined);
  for (const fields of [{ sequence: 2 }, { value: utf8('other') }, { name: 'x' }, { padding: 1 }]) {
    assert.is(types.blockError(changed(fields)), 'invalid', JSON.stringify(fields));
  }
  const forged = new SignedType(bob.crypto).make(alice.id, 'name', 2, utf8('value'));
  assert.is(types.blockError(forged), 'invalid');
});

test('of two signed blocks exactly one supersedes the other', () => {
  const type = new SignedType(alice.crypto);
  const version = (sequence, text) => type.make(alice.id, 'name', sequence, utf8(text)).data;
  const [old, left, right] = [version(1, 'old'), version(2, 'left'), version(2, 'right')];
  assert.equal([type.supersedes(left, old), type.supersedes(old, left)], [true, false]);
  assert.is.not(type.supersedes(left, right), type.supersedes(right, left));
  assert.not(type.supersedes(left, left));
});

test('a contact URL gives its node, and any changed byte spoils it', () => {
  const contactType = new ContactType(alice.crypto, {
    own: () => new Contact(alice.id, { version: 1, oldest: 1 }, utf8('hint')),
    read: (bytes) => Contact.read(engineCrypto, bytes),
  });
  const { data } = contactType.own();
  const read = (bytes) =>
    readContactUrl({ contactType }, contactUrl.parse(`${URL_PREFIX}1/${toHex(bytes)}`));
  const isUsageError = (error) => error instanceof UsageError;
  assert.is(read(data).id.address, alice.id.address);
  for (let at = 0; at < data.length; at++) {
    assert.throws(() => read(data.map((byte, i) => (i === at ? byte ^ 1 : byte))), isUsageError);
  }
  assert.throws(() => read(data.subarray(0, 50)), isUsageError);
  assert.throws(() => contactUrl.parse(`${URL_PREFIX}2/${toHex(data)}`), isUsageError);
});

function resultsOf(known) {
  const local = { types: typesOf(valueType), crypto: cheapCrypto };
  return new ResultFilter(local, { ...BLOCK, known });
}

test('known results are duplicates, and use up none of the room for new ones', () => {
  const results = resultsOf(times(MAX_RESULTS, (i) => utf8(`${i}`)));
  const verdicts = ['7', 'new', 'new'].map((text) => results.judge(utf8(text)));
  assert.equal(verdicts, ['duplicate', 'more', 'duplicate']);
});

test('a get takes only so many bytes', () => {
  const results = resultsOf([]);
  for (let i = 0; i < 200; i++) results.judge(new Uint8Array(48 << 10).fill(i));
  assert.ok(results.isFull);
  assert.is(results.count, Math.ceil(MAX_RESULT_BYTES / (48 << 10)));
});

/** Its contacts all belong in one bucket. */
function tableWithContacts() {
  const random = new Random(1);
  const ids = times(60, () => NodeId.fromKey(cheapCrypto, random.bytes(32).fill(0, 31)));
  const clock = { time: 0, now: () => clock.time };
  const table = new ContactTable(clock, ids[0]);
  const far = ids.filter((id) => sharedBits(table.ownId, id) === 0);
  const contacts = far.slice(0, BUCKET_SIZE + 1).map((id) => new Contact(id));
  for (const contact of contacts) table.onSeen(contact);
  return { clock, table, contacts };
}

test('a full bucket takes a newcomer only in place of a contact that failed', () => {
  const { table, contacts } = tableWithContacts();
  assert.equal(table.good, contacts.slice(0, BUCKET_SIZE));
  table.onFailure(contacts[0].id);
  table.onSeen(contacts[BUCKET_SIZE]);
  assert.equal(table.good, contacts.slice(1));
});

test('a contact that fails backs off ever longer, and is dropped the third time', () => {
  const { clock, table, contacts } = tableWithContacts();
  const isUsableAfter = (ms) => {
    clock.time += ms;
    return table.usable.includes(contacts[0]);
  };
  table.onFailure(contacts[0].id);
  assert.equal([14_000, 1000].map(isUsableAfter), [false, true]);
  table.onFailure(contacts[0].id);
  assert.equal([29_000, 1000].map(isUsableAfter), [false, true]);
  table.onFailure(contacts[0].id);
  assert.not(isUsableAfter(1e9));
});

test('quick progress earns most, and is forgotten slowly', () => {
  const { clock, table, contacts } = tableWithContacts();
  const [quick, slow, useless] = contacts.map(({ id }) => id);
  table.onResponse(quick, 20, 4);
  table.onResponse(slow, 900, 4);
  table.onResponse(useless, 20, 0);
  const earned = table.scoreOf(quick);
  assert.ok(earned > table.scoreOf(slow) && table.scoreOf(slow) > table.scoreOf(useless));
  clock.time += 30 * 60_000;
  assert.is(table.scoreOf(quick), earned / 2);
});

test('the hedge follows the mean response time, within bounds', () => {
  const { table, contacts } = tableWithContacts();
  const hedgeAt = (responseMs) => {
    for (let i = 0; i < 200; i++) table.onResponse(contacts[0].id, responseMs, 0);
    return Math.round(table.hedgeAfterMs);
  };
  assert.equal([400, 1, 3000].map(hedgeAt), [1000, 200, 2000]);
});

test('bins keep the order of keys, and each key lies within its own', () => {
  const random = new Random(2);
  const drawn = times(500, () => keyNumber(random.bytes(32)) >> BigInt(random.below(256)));
  const keys = [0n, 127n, 128n, MAX_KEY, ...drawn].sort((a, b) => Number(a - b));
  for (const [i, key] of keys.entries()) {
    const [low, high] = boundsOf(binOf(key));
    assert.ok(low <= key && key <= high && binOf(key) < 2 ** 16, `${key}`);
    assert.ok(i === 0 || binOf(keys[i - 1]) <= binOf(key), `${key}`);
  }
});

test.run();
