/**
 * A program that links to a daemon by UDP, and sends it packets with whatever addresses it is told.
 * A real daemon would refuse to. Each line of input is a JSON `{source, destination, count}`.
 */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseIp } from '../../core/index.ts';
import { Version1Keys, bytes } from '../compat/version-1-peer.js';
import { anyCbor, udpPacket } from './town.js';

const [DATA_FRAME, PROBE] = [4, 1];
const [ANSWER, DIRECT_IPV6] = ['02 00', '04 02'];

const { host, port, secret, theirKey, password } = JSON.parse(process.argv[2]);
const keys = new Version1Keys('link', bytes(secret), bytes(theirKey), password);
const socket = createSocket('udp4');
const send = (...parts) => socket.send(keys.seal(bytes(...parts)), port, host);

socket.send(keys.initiation, port, host);
keys.readResponse((await once(socket, 'message'))[0], anyCbor);
socket.on('message', (frame) => {
  const plain = frame[0] === DATA_FRAME && keys.open(frame);
  if (plain[0] === PROBE) send(ANSWER, plain.subarray(2));
});
send([PROBE], '00 abcd');

for await (const line of createInterface(process.stdin)) {
  const { source, destination, count } = JSON.parse(line);
  for (let i = 0; i < count; i++) {
    send(DIRECT_IPV6, udpPacket(parseIp(source), parseIp(destination), 200));
    await sleep(1);
  }
}
