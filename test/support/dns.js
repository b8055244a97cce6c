/** DNS clients and servers on loopback, whose messages come from an independent library. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { decode, encode } from 'dns-packet';
import { freePort } from '../../tools/lab/router.ts';

export const Rcode = { ServFail: 2, NxDomain: 3, Refused: 5 };

export const queryBytes = (id, name, type = 'A') =>
  encode({ id, flags: 0x100, questions: [{ type, name }] });

export const framed = (bytes) => Buffer.concat([Buffer.of(bytes.length >> 8, bytes.length), bytes]);

/** Has the query's own question bytes, and one A record if there is an address. */
export function replyBytes(query, { address, flags = 0 }) {
  const question = query.subarray(12, query.indexOf(0, 12) + 5);
  const head = Buffer.of(query[0], query[1], 0, 0, 0, 1, 0, address ? 1 : 0, 0, 0, 0, 0);
  head.writeUInt16BE(0x8180 | flags, 2);
  const record = address ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, ...address.split('.')] : [];
  return Buffer.concat([head, question, Buffer.from(record)]);
}

export const answering = (address) => (query) => replyBytes(query, { address });
export const failing = (flags) => (query) => replyBytes(query, { flags });
export const silent = () => undefined;

/** Its `respond(query, isTcp)` may be replaced, and gives a reply, several or none. */
export async function startUpstream(respond) {
  const port = await freePort();
  const upstream = { respond, address: `127.0.0.1:${port}`, names: [] };
  const replies = async (query, isTcp) => {
    upstream.names.push(decode(query).questions[0].name);
    return [(await upstream.respond(query, isTcp)) ?? []].flat();
  };
  const udp = createSocket('udp4', async (query, from) => {
    for (const reply of await replies(query, false)) udp.send(reply, from.port, from.address);
  });
  const tcp = createServer((socket) => {
    socket.on('error', () => {}).unref();
    socket.on('data', async (bytes) => {
      for (const reply of await replies(bytes.subarray(2), true)) socket.write(framed(reply));
    });
  });
  udp.bind(port, '127.0.0.1').unref();
  tcp.listen(port, '127.0.0.1').unref();
  await Promise.all([once(udp, 'listening'), once(tcp, 'listening')]);
  return upstream;
}

/** Has the router answer at a free port, and gives it a `dig` that returns the whole output. */
export async function addResolver(router, options) {
  router.dnsPort = await freePort();
  router.add('plugin', 'dns', { listen: `127.0.0.1:${router.dnsPort}`, ...options });
  const server = ['@127.0.0.1', '-p', String(router.dnsPort), '+tries=1', '+time=8'];
  router.dig = async (...args) =>
    (await router.place.run('dig', ...server, ...args)).stdout.replace(/[ \t]+/g, ' ');
}

/** A UDP client at one loopback address, with its `replies` by id. */
export async function udpClient(router, host = '127.0.0.1') {
  const replies = new Map();
  const socket = createSocket('udp4', (reply) => replies.set(reply.readUInt16BE(), reply));
  await once(socket.bind(0, host).unref(), 'listening');
  return { replies, send: (bytes) => socket.send(bytes, router.dnsPort, '127.0.0.1') };
}
