/** Announcing and searching over a simulated network. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { RequestFailed, UsageError, concat, encode } from '../../core/index.ts';
import { ACCEPT_TYPE, Accepts, STATE_TYPE } from '../../plugins/regex/accept.ts';
import { confirmTopic } from '../../plugins/regex/announcer.ts';
import { codePointsOf } from '../../plugins/regex/char-set.ts';
import { compile } from '../../plugins/regex/dfa.ts';
import { layOut } from '../../plugins/regex/layout.ts';
import {
  announceCommand,
  announcementsCommand,
  searchCommand,
  withdrawCommand,
} from '../../plugins/regex/manifest.ts';
import { Random } from '../../targets/sim/random.ts';
import { assertUnharmed, damaged, garbage } from '../support/garbage.js';
import { Net, bigNet, logOf, rejection, section } from '../support/net.js';

async function discoveryNet(shape) {
  const net = bigNet(shape);
  for (const node of net.nodes) {
    node.sections.push(
      ...['dht', 'regex'].map((name) => section('plugin', name, { enabled: '1' })),
    );
  }
  return net.boot(10_000);
}

const addressesOf = (nodes) => nodes.map(({ address }) => address).sort();
const search = async (node, string) => addressesOf(await node.run(searchCommand, { string }));
const listedAt = async (node) =>
  (await node.run(announcementsCommand)).map(({ source, pattern }) => `${source} ${pattern}`);

function announce(net, node, pattern) {
  return net.world.clock.wait(node.service('regex').announce(pattern).published);
}

/** What the plugin on that node signs and reads accepts with. */
function meansOf({ node }) {
  const user = { name: 'regex', scope: node.runtime.scope };
  const crypto = node.kernel.capabilities.get('crypto')(user);
  const contacts = node.kernel.capabilities.get('contacts')(user);
  const entryOf = (pattern) => layOut(compile(pattern), crypto.sha256).entries[0];
  return { crypto, contacts, entryOf, accepts: new Accepts(crypto, contacts) };
}

test('with overlapping patterns on 30 nodes, searches agree exactly with RegExp', async () => {
  const net = await discoveryNet('scale-free:30');
  const random = new Random(1);
  const pick = (items) => items[random.below(items.length)];
  const parts = [
    [
      ['print', 'scan', 'drück😀'],
      ['print', 'scan', '(print|scan)', 'drück😀', '\\w+', '.*'],
    ],
    [
      ['/a4', '/a3', '/b5', ''],
      ['/a4', '/a[34]', '/[^a]\\d', '(/a4)?', '/.{2}'],
    ],
    [
      ['/1', '/27', '/abbabab', '/x'],
      ['/\\d', '/[0-9]+', '/[ab]*a[ab]{6}', '/(x|27)'],
    ],
  ];
  const offers = Array.from({ length: 90 }, () => ({
    node: pick(net.nodes),
    pattern: parts.map(([, patterns]) => pick(patterns)).join(''),
  }));
  await Promise.all(offers.map(({ node, pattern }) => node.call(announceCommand, { pattern })));
  await net.advance(20_000);

  const counts = new Set();
  for (let i = 0; i < 50; i++) {
    const text = parts.map(([texts]) => pick(texts)).join('') + (i % 10 === 0 ? '!' : '');
    const matching = offers.filter(({ pattern }) => new RegExp(`^(${pattern})$`, 'u').test(text));
    const expected = addressesOf([...new Set(matching.map(({ node }) => node))]);
    assert.equal(await search(pick(net.nodes), text), expected, text);
    counts.add(expected.length);
  }
  assert.ok(counts.has(0) && counts.size > 5);
});

test('a search walks through stored blocks, and takes empty, long and odd texts', async () => {
  const net = await discoveryNet('ring:12');
  const [seeker, provider] = [net.nodes[0], net.nodes[6]];
  for (const pattern of ['[a-z]{300}/[0-9]{300}', 'x?', '\\ufeffa{100}', '😀{512}']) {
    await announce(net, provider, pattern);
  }
  assert.ok((await provider.run(announcementsCommand))[0].blocks > 3);
  const long = `${'q'.repeat(300)}/${'7'.repeat(300)}`;
  for (const text of [long, '', `\ufeff${'a'.repeat(100)}`, '😀'.repeat(512)]) {
    assert.equal(await search(seeker, text), [provider.address], text);
  }
  assert.equal(await search(seeker, long.slice(0, -1)), []);
  for (const text of ['a'.repeat(1025), '\ud800']) {
    assert.instance(await rejection(search(seeker, text)), UsageError);
  }
});

test('the living are reported while the dead are awaited; the withdrawn never are', async () => {
  const net = await discoveryNet('grid:4x4');
  const [seeker, living, withdrawn, dead] = [0, 5, 10, 15].map((i) => net.nodes[i]);
  const pattern = 'printer/.*';
  for (const node of [living, withdrawn, dead]) await node.run(announceCommand, { pattern });
  await net.advance(5000);
  assert.equal(await search(seeker, 'printer/1'), addressesOf([living, withdrawn, dead]));

  await withdrawn.run(withdrawCommand, { pattern });
  dead.crash();
  const found = [];
  let hasEnded = false;
  const { done } = seeker.service('regex').search('printer/1', {}, (one) => found.push(one));
  void done.then(() => (hasEnded = true));
  await net.timeUntil(() => found.length > 0);
  await net.advance(500);
  assert.not.ok(hasEnded);
  await net.world.clock.wait(done);
  assert.equal(found, [living.address]);
});

test('a search can wait for a provider to appear, and a cancelled one reports nothing', async () => {
  const net = await discoveryNet('line:4');
  const regex = net.nodes[0].service('regex');
  const [patient, cancelled] = [[], []];
  const waiting = regex.search('late', { until: 'found' }, (one) => patient.push(one));
  const dropped = regex.search('late', { until: 'found' }, (one) => cancelled.push(one));
  await net.advance(2000);
  dropped.cancel();
  await announce(net, net.nodes[3], 'late');
  assert.equal(await net.world.clock.wait(Promise.all([waiting.done, dropped.done])), [
    true,
    false,
  ]);
  assert.equal([patient, cancelled], [[net.nodes[3].address], []]);
});

test('a forged accept is refused, and a true one is no proof without its provider', async () => {
  const net = await Net.line(3).boot(5000);
  const [seeker, victim, mallory] = net.nodes;
  const { accepts, crypto, entryOf } = meansOf(mallory);
  const { prefix, block } = entryOf('bank/.*');
  const other = entryOf('bank.*').block;
  const key = accepts.keyFor(prefix);
  const own = {
    contact: meansOf(mallory).contacts.own().toBytes(),
    state: block.key,
    inline: block.data,
    signature: crypto.sign('accept', concat(key, block.key)),
  };
  const put = async (fields, at = key) =>
    net.world.clock.wait(
      mallory
        .service('dht')
        .put({ type: ACCEPT_TYPE, key: at, data: encode({ ...own, ...fields }) }),
    );
  const forgeries = [
    [{ contact: meansOf(victim).contacts.own().toBytes() }],
    [{ inline: other.data }],
    [{ inline: other.data, state: other.key }],
    [{}, accepts.keyFor([])],
  ];
  for (const forgery of forgeries) {
    assert.match((await rejection(put(...forgery))).message, /invalid/);
  }
  assert.is(await put({}), 3);

  // Mallory's own node no longer checks, so the others must.
  const { isValid } = Accepts.prototype;
  Accepts.prototype.isValid = function (...args) {
    return this.contacts.own().id.address === mallory.address || isValid.apply(this, args);
  };
  try {
    for (const forgery of forgeries) assert.is(await put(...forgery), 1);
    assert.equal(await search(seeker, 'bank/1'), []);
  } finally {
    Accepts.prototype.isValid = isValid;
  }
});

test('a reload follows `config announce`, and what was commanded outlasts a restart', async () => {
  const net = await discoveryNet('line:4');
  const [seeker, , , provider] = net.nodes;
  const base = provider.sections;
  const configure = async (...patterns) => {
    provider.sections = [
      ...base,
      ...patterns.map((pattern) => section('announce', null, { pattern })),
    ];
    await provider.reload();
  };
  await configure('old', 'kept');
  for (const pattern of ['said', 'unsaid', 'kept']) {
    await provider.run(announceCommand, { pattern });
  }
  await provider.run(withdrawCommand, { pattern: 'unsaid' });
  assert.equal(await search(seeker, 'old'), [provider.address]);
  const refusal = await rejection(provider.run(withdrawCommand, { pattern: 'kept' }));
  assert.match(refusal.message, 'still announced by the config');

  await configure('kept', 'new');
  assert.equal(await search(seeker, 'old'), []);
  assert.equal(await search(seeker, 'new'), [provider.address]);
  provider.crash();
  await provider.boot();
  await net.advance(20_000);
  assert.equal(await listedAt(provider), ['config kept', 'config new', 'command said']);
  assert.equal(await search(seeker, 'said'), [provider.address]);
});

test('too many patterns, or a saved one that is refused, do not stop the plugin', async () => {
  const net = await discoveryNet('line:2');
  const [node] = net.nodes;
  node.crash();
  node.disk.set('regex', encode([1, { patterns: ['a(', 'sound'] }]));
  await node.boot();
  assert.equal(await listedAt(node), ['command sound']);
  assert.match(logOf(node), '"a(" is no longer announced');

  for (let i = 0; i < 257; i++) node.sections.push(section('announce', null, { pattern: `p${i}` }));
  node.crash();
  await node.boot();
  assert.is((await listedAt(node)).length, 256);
  assert.match(logOf(node), 'not all patterns of the config are announced');
  const refusal = await rejection(node.run(announceCommand, { pattern: 'more' }));
  assert.match(refusal.message, 'at most 256');
  assertUnharmed(net);
});

test('an announcement that cannot be saved is not made; a long typo earns no guess', async () => {
  const net = await discoveryNet('line:2');
  const [node] = net.nodes;
  const long = 'a'.repeat(2000);
  for (const pattern of ['printer', long]) await node.run(announceCommand, { pattern });
  const refusalOf = async (command, pattern) =>
    (await rejection(node.run(command, { pattern }))).message;
  assert.match(await refusalOf(withdrawCommand, 'pritner'), 'Did you mean "printer"');
  assert.not.match(await refusalOf(withdrawCommand, `${long}b`), 'Did you mean');
  node.disk.set = () => assert.unreachable('the disk is full');
  assert.match(await refusalOf(announceCommand, 'other'), 'disk is full');
  assert.is((await listedAt(node)).length, 2);
});

test('garbage in confirmations, blocks and queries harms nobody', async () => {
  const net = await discoveryNet('line:3');
  const [mallory, seeker, provider] = net.nodes;
  const random = new Random(2);
  const { client } = mallory.node.messages;
  const { clock } = net.world;
  await announce(net, provider, 'printer/[0-9]+');
  const answers = new Set();
  for (let i = 0; i < 150; i++) {
    const body = i % 2 ? garbage(random) : damaged(random, codePointsOf('printer/1'));
    const asked = client.request(mallory.node.runtime.scope, provider.address, confirmTopic, body);
    answers.add(await clock.wait(asked.catch((error) => error.constructor)));
  }
  assert.ok(answers.has(RequestFailed) && answers.has(false));

  // Each of these is signed or hashed as it should be, so that only its content can be at fault.
  const { accepts, crypto, entryOf } = meansOf(mallory);
  const { prefix, block } = entryOf('printer/[0-9]+');
  const dht = mallory.service('dht');
  const outcomes = new Set();
  const attempt = async (work) => {
    try {
      await clock.wait(work());
      outcomes.add('taken');
    } catch (error) {
      outcomes.add(error.name);
    }
  };
  for (let i = 0; i < 100; i++) {
    const data = encode(damaged(random, block.states));
    const accept = accepts.make(prefix, { key: crypto.sha256(data), data })();
    const query = encode(garbage(random));
    await attempt(() => dht.put(accept));
    await attempt(() => dht.put({ ...accept, data: encode(garbage(random)) }));
    await attempt(() => dht.put({ type: STATE_TYPE, key: crypto.sha256(data), data }));
    await attempt(() => dht.get({ type: ACCEPT_TYPE, key: accept.key, query }, () => {}).done);
  }
  assert.equal([...outcomes].sort(), ['RangeError', 'taken']);

  const { handlers } = mallory.node.messages.server;
  handlers.set(confirmTopic.name, async () => encode([null, [garbage(random)]]));
  await clock.wait(dht.put(accepts.make(prefix, block)()));
  for (let i = 0; i < 5; i++) assert.equal(await search(seeker, 'printer/1'), [provider.address]);
  assertUnharmed(net);
});

test.run();
