/** The samplers, the limit on pushes, and the file that outlasts a restart. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as v from 'valibot';
import { Contact, encode, field } from '../../core/index.ts';
import { State } from '../../core/kernel/state.ts';
import { MAX_STORED_BYTES } from '../../core/platform/storage.ts';
import { PushLimiter } from '../../plugins/sampling/push-limiter.ts';
import { Samplers } from '../../plugins/sampling/samplers.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { Random } from '../../targets/sim/random.ts';

const VERSIONS = { version: 1, oldest: 1 };

const contactsOf = (count) =>
  Array.from(
    { length: count },
    (_, i) => new Contact({ address: String(i), key: Uint8Array.of(i >> 8, i) }, VERSIONS),
  );
const addressesOf = (contacts) => contacts.map(({ id }) => id.address);

function offered(count, contacts, seed = 1) {
  const secret = new Random(seed).bytes(32);
  const samplers = new Samplers(count, (data) => engineCrypto.hmacSha256(secret, data));
  for (const contact of contacts) samplers.offer(contact);
  return samplers;
}

test('samplers ignore the order of offers, and how often each is repeated', () => {
  const all = contactsOf(40);
  const expected = addressesOf(offered(8, all).contacts);
  assert.is(new Set(expected).size, 8);
  const anyOrder = fc.shuffledSubarray(all, { minLength: all.length });
  const repeats = fc.array(fc.constantFrom(...all), { maxLength: 200, size: 'max' });
  const property = fc.property(anyOrder, repeats, (order, extra) =>
    assert.equal(addressesOf(offered(8, [...extra, ...order, ...extra]).contacts), expected),
  );
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('over many secrets, every node is kept about equally often', () => {
  const all = contactsOf(20);
  const times = all.map(() => 0);
  for (let seed = 1; seed <= 800; seed++) {
    for (const address of addressesOf(offered(5, all, seed).contacts)) times[address]++;
  }
  const chiSquared = times.reduce((sum, count) => sum + (count - 200) ** 2 / 200, 0);
  // With 19 degrees of freedom, chance passes this once in a thousand.
  assert.ok(chiSquared < 43.8, times.join());
});

test('samplers count few nodes exactly, and estimate many', () => {
  assert.is(offered(128, contactsOf(50)).seen, 50);
  const { seen } = offered(128, contactsOf(3000));
  assert.ok(seen > 2300 && seen < 3900, String(seen));
});

test('a node that is removed makes room for another', () => {
  const all = contactsOf(10);
  const samplers = offered(3, all);
  const [dead, ...others] = samplers.contacts;
  samplers.remove(dead.id);
  assert.equal(samplers.contacts, others);
  const alive = all.filter((contact) => contact !== dead);
  for (const contact of alive) samplers.offer(contact);
  assert.equal(samplers.contacts, offered(3, alive).contacts);
});

test('a newer contact replaces the one kept, unless it says less', () => {
  const [first] = contactsOf(1);
  const moved = new Contact(first.id, VERSIONS, Uint8Array.of(7));
  assert.equal(offered(3, [first, moved, new Contact(first.id)]).contacts, [moved]);
});

/** For each round with so many pushes, where 5 are expected: how many were taken, or "none". */
function rationed(...rounds) {
  const limiter = new PushLimiter();
  return rounds.map((count) => {
    for (const contact of contactsOf(count)) limiter.add(contact);
    return limiter.endRound(5)?.length ?? 'none';
  });
}

test('the expected pushes are taken, and so is a burst after quiet rounds', () => {
  assert.equal(rationed(5, 6, 5, 7, 4), [5, 6, 5, 7, 4]);
  assert.equal(rationed(0, 0, 0, 20), [0, 0, 0, 20]);
});

test('a steady surplus is ignored, and quiet saves up only so much', () => {
  assert.equal(rationed(8, 8, 8, 8), ['none', 'none', 'none', 'none']);
  assert.is(rationed(...Array(50).fill(0), 22).at(-1), 'none');
});

test('however great a flood, pushes count again ten quiet rounds later', () => {
  const taken = rationed(10_000, ...Array(9).fill(0), 1);
  assert.equal([taken[0], taken[8], taken[10]], ['none', 'none', 1]);
});

test('a sender counts once, and one that floods costs only itself its place', () => {
  const [sender, ...others] = contactsOf(6);
  const after = (pushes) => {
    const limiter = new PushLimiter();
    for (let i = 0; i < pushes; i++) limiter.add(sender);
    for (const other of others) limiter.add(other);
    return limiter.endRound(5);
  };
  assert.equal([after(3), after(16)], Array(2).fill([sender, ...others]));
  assert.equal([after(17), after(10_000)], [others, others]);
});

const FORMAT = { version: 2, schema: v.object({ names: field.list(field.text(8), 4) }) };

function stateWith(bytes) {
  const files = new Map(bytes && [['plugin', bytes]]);
  const warnings = [];
  const storage = { read: (name) => files.get(name), write: (name, data) => files.set(name, data) };
  const state = new State(storage, { warn: (text) => warnings.push(text) }, 'plugin');
  return { state, storage, files, warnings };
}

test('state is read as it was saved, and its absence is no fault', () => {
  const { state, files, warnings } = stateWith(undefined);
  assert.is(state.load(FORMAT), undefined);
  state.save(FORMAT, { names: ['é'] });
  assert.equal(files.get('plugin'), encode([2, { names: ['é'] }]));
  assert.equal(state.load(FORMAT), { names: ['é'] });
  assert.equal(warnings, []);
});

test('state that is damaged, or of another version, is set aside with a warning', () => {
  const sound = encode([2, { names: ['a', 'b'] }]);
  const cases = [
    ...Array.from(sound, (_, length) => [sound.slice(0, length), /is damaged/]),
    [encode([2, { names: [1] }]), /is damaged/],
    [encode([1, { names: [] }]), /is damaged/],
    [encode([3, { names: [] }]), /from a later Weft/],
  ];
  for (const [bytes, cause] of cases) {
    const { state, files, warnings } = stateWith(bytes);
    assert.is(state.load(FORMAT), undefined);
    assert.match(warnings.join(), cause);
    assert.equal(files.get('plugin.unread'), bytes);
  }
});

test('state with any byte changed is either read in its right shape or set aside', () => {
  const sound = encode([2, { names: ['abc', 'def'] }]);
  const property = fc.property(fc.nat(sound.length - 1), fc.nat(255), (at, byte) => {
    const bytes = sound.slice().fill(byte, at, at + 1);
    const { state, files } = stateWith(bytes);
    const value = state.load(FORMAT);
    return value === undefined ? files.has('plugin.unread') : v.is(FORMAT.schema, value);
  });
  fc.assert(property, { seed: 2, numRuns: 1000 });
});

test('unreadable state is a warning, and state that is too large leaves the old', () => {
  const { state, storage, warnings } = stateWith(encode([2, { names: ['old'] }]));
  assert.throws(() => state.save(FORMAT, new Uint8Array(MAX_STORED_BYTES)), /would pass/);
  assert.equal(state.load(FORMAT), { names: ['old'] });
  storage.read = () => assert.unreachable('the disk is gone');
  assert.is(state.load(FORMAT), undefined);
  assert.equal(warnings, ['the disk is gone']);
});

test.run();
