/** Holds today's Weft to what was released. docs/compatibility.md says what to do when this fails. */
import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromHex } from '../../core/index.ts';
import { conform } from '../../core/util/cbor.ts';
import { assertUnharmed } from '../support/garbage.js';
import { Town, anyCbor, topicsOf } from '../support/town.js';
import { fieldsIn, fieldsOf, listenToTown } from './messages.js';
import { surface } from './surface.js';

const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8');
const released = JSON.parse(fixture('messages.json'));
const lacking = (wanted, given) => [...new Set(wanted)].filter((one) => !given.includes(one));
const today = await listenToTown();

test('no option, command, JSON field, counter or part of the plugin API is gone or changed', () => {
  const [promised, lines] = [fixture('surface.txt').trimEnd().split('\n'), surface(today.town)];
  assert.equal(lacking(promised, lines), [], 'these promises are broken');
  assert.equal(lacking(lines, promised), [], '`npm run snapshot` records what is new');
});

test('every released request and reply is read, and loses no field', () => {
  assert.equal([...new Set(released.map(({ topic }) => topic))].sort(), topicsOf(today.town));
  for (const exchange of released.filter(({ topic }) => topic !== 'echo')) {
    for (const side of ['request', 'reply']) {
      const [, body] = anyCbor(fromHex(exchange[side]));
      const read = conform(today.topics.get(exchange.topic)[side], body);
      assert.is.not(read, undefined, `${exchange.topic} ${side}`);
      assert.equal(fieldsOf(read).sort(), fieldsOf(body).sort());
    }
  }
});

test('every field that a released node expects is still sent', () => {
  assert.equal(lacking(released.flatMap(fieldsIn), today.heard.flatMap(fieldsIn)), []);
});

test('released requests, with their signed records, are not refused', async () => {
  const town = await new Town(2).start();
  // That one is taken only during the walk that it answers.
  const unprompted = released.filter(({ topic }) => topic !== 'dht.return');
  for (const { topic, from, to, request } of unprompted) {
    const [asker, asked] = [from, to].map((one) =>
      town.nodes.find(({ address }) => address === one),
    );
    const remote = { id: asker.id, hops: 1, send() {} };
    const answering = asked.node.messages.server.answer(fromHex(request), remote);
    const [refusal] = anyCbor(await town.world.clock.wait(Promise.resolve(answering)));
    assert.is(refusal, null, `${topic}: ${refusal}`);
  }
  assertUnharmed(town);
});

test.run();
