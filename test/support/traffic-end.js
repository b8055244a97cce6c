/** A program for one end of the traffic in traffic.js. Its arguments are a role, a host and a port. */
import { createCipheriv } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { connect, createServer, isIPv6 } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const LIFETIME_MS = 120_000;
/** A prime, so that bytes which land in the wrong place never happen to fit. */
const PATTERN_BYTES = 1_000_003;

const [role, host, portText] = process.argv.slice(2);
const port = Number(portText);
const zeros = (length) => Buffer.alloc(length);
const pattern = createCipheriv('aes-128-ctr', zeros(16), zeros(16)).update(zeros(PATTERN_BYTES));
const udpSocket = () => createSocket(isIPv6(host) ? 'udp6' : 'udp4');

function datagram(number, length) {
  const bytes = Buffer.from(pattern.subarray(number, number + length));
  bytes.writeUInt32BE(number);
  return bytes;
}

function report(bytes) {
  const number = bytes.readUInt32BE();
  console.log(bytes.equals(datagram(number, bytes.length)) ? number : 'damaged');
}

function pour(socket) {
  const write = () => {
    while (socket.write(pattern));
  };
  socket.on('drain', write);
  write();
}

function check(socket) {
  let received = 0;
  socket.on('data', (chunk) => {
    for (let rest = chunk; rest.length > 0;) {
      const offset = received % PATTERN_BYTES;
      const expected = pattern.subarray(offset, offset + rest.length);
      if (!expected.equals(rest.subarray(0, expected.length))) console.log('damaged');
      received += expected.length;
      rest = rest.subarray(expected.length);
    }
  });
  setInterval(() => console.log(received), 25);
}

const listen = (serve) => createServer(serve).listen(port, host, () => console.log('ready'));

const roles = {
  'udp-echo'() {
    const socket = udpSocket().bind(port, host, () => console.log('ready'));
    socket.on('message', (bytes, from) => {
      report(bytes);
      socket.send(bytes, from.port, from.address);
    });
  },
  async 'udp-client'() {
    const socket = udpSocket().on('message', report);
    for await (const line of createInterface(process.stdin)) {
      const { numbers, length, intervalMs } = JSON.parse(line);
      for (const number of numbers) {
        // Where a test has closed the way, the kernel may refuse to send.
        socket.send(datagram(number, length), port, host, () => {});
        await sleep(intervalMs);
      }
      console.log(`sent ${numbers.at(-1)}`);
    }
  },
  'upload-server': () => listen(check),
  'upload-client': () => pour(connect(port, host)),
  'download-server': () => listen(pour),
  'download-client': () => check(connect(port, host)),
};

setTimeout(() => process.exit(1), LIFETIME_MS);
await roles[role]();
