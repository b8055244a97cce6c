/** A UDP link that runs through a program of the test's, which sees its frames and can repeat them. */
import { eventually } from './lab.js';

const PORT = 7000;

const TAP = `
  const { createSocket } = require('dgram');
  const [port, daemonPort] = process.argv.slice(1).map(Number);
  const [outer, inner] = [0, 1].map(() => createSocket({ type: 'udp4', recvBufferSize: 1 << 22 }));
  const pass = (frame) => inner.send(frame, daemonPort, '127.0.0.1');
  let dialler;
  outer.on('message', (frame, from) => {
    dialler = from;
    console.log(frame.toString('hex'));
    pass(frame);
  });
  inner.on('message', (frame) => outer.send(frame, dialler.port, dialler.address));
  outer.bind(port, () => console.error('ready'));
  require('readline').createInterface(process.stdin).on('line', (hex) => pass(Buffer.from(hex, 'hex')));`;

/** Has `dialler` dial `listener` through a tap. It sees what the dialler sends. */
export async function cableWithTap(lab, dialler, listener) {
  const [, { ipv4 }] = lab.cable(dialler.place, listener.place);
  dialler.dialAt(listener, `udp://${ipv4}:${PORT}`);
  const tap = listener.place.start(process.execPath, '-e', TAP, `${PORT}`, `${listener.port}`);
  await eventually('the tap', () => tap.stderr.includes('ready'));
  return {
    /** The frames since the last call. */
    takeFrames() {
      const lines = tap.stdout.split('\n');
      tap.stdout = lines.pop();
      return lines.map((hex) => Buffer.from(hex, 'hex'));
    },
    /** To the listener, these come from where the dialler's own frames do. */
    inject(frames) {
      for (const frame of frames) tap.child.stdin.write(`${frame.toString('hex')}\n`);
    },
  };
}
