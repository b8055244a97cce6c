/** What the town says today. `npm run snapshot` adds new topics to the fixture. */
import { toHex } from '../../core/index.ts';
import { Town, anyCbor, tapServer } from '../support/town.js';

export async function listenToTown() {
  const town = new Town();
  const [heard, topics] = [[], new Map()];
  await town.start((to) => {
    const { server } = to.node.messages;
    const serve = server.serve.bind(server);
    server.serve = (scope, topic, handler) => {
      topics.set(topic.name, topic);
      serve(scope, topic, handler);
    };
    tapServer(to, ({ topic, message, reply, from }) => {
      if (anyCbor(reply)[0] !== null) return;
      heard.push({ topic, from, to: to.address, request: toHex(message), reply: toHex(reply) });
    });
  });
  await town.work();
  await town.work();
  return { town, topics, heard: [...heard] };
}

/** Each field that a value has, by its path and its kind. */
export function fieldsOf(value, path = '') {
  if (value instanceof Uint8Array) return [`${path}: bytes`];
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (value === null) return [];
  if (typeof value !== 'object') return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`));
}

export function fieldsIn({ topic, request, reply }) {
  const bodyOf = (hex) => anyCbor(Buffer.from(hex, 'hex'))[1];
  return [
    ...fieldsOf(bodyOf(request), `${topic} request`),
    ...fieldsOf(bodyOf(reply), `${topic} reply`),
  ];
}
