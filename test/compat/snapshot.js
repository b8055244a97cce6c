/** Adds what is new to the fixtures. It takes nothing away, so it cannot hide a break. */
import { readFileSync, writeFileSync } from 'node:fs';
import { fieldsIn, listenToTown } from './messages.js';
import { surface } from './surface.js';

const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url);
const { town, heard } = await listenToTown();

const messages = JSON.parse(readFileSync(fixture('messages.json'), 'utf8'));
const known = new Set(messages.flatMap((one) => [one.topic, ...fieldsIn(one)]));
const sizeOf = ({ request, reply }) => request.length + reply.length;
for (const exchange of heard.sort((a, b) => sizeOf(a) - sizeOf(b))) {
  const news = [exchange.topic, ...fieldsIn(exchange)].filter((one) => !known.has(one));
  news.forEach((one) => known.add(one));
  if (news.length > 0) messages.push(exchange);
}
messages.sort((a, b) => a.topic.localeCompare(b.topic));
writeFileSync(fixture('messages.json'), `${JSON.stringify(messages, null, 2)}\n`);

const promised = readFileSync(fixture('surface.txt'), 'utf8').split('\n').filter(Boolean);
const lines = [...new Set([...promised, ...surface(town)])].sort();
writeFileSync(fixture('surface.txt'), `${lines.join('\n')}\n`);
