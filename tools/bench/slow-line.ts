/** A long, narrow line between two UDP ports on loopback, for kernels that lack netem. */
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';

const IP_AND_UDP_BYTES = 28;

export interface Line {
  readonly mbits: number;
  readonly rttMs: number;
}

/** What is sent to the resulting port reaches `target`. Each direction queues one round trip's worth. */
export async function openSlowLine(
  line: Line,
  target: number,
): Promise<{ port: number; close(): void }> {
  const [near, far] = [0, 1].map(() => createSocket({ type: 'udp4', recvBufferSize: 4 << 20 }));
  await Promise.all([near, far].map((socket) => once(socket.bind(0, '127.0.0.1'), 'listening')));
  let source = 0;
  near.on('message', (_data, from) => (source = from.port));
  const timers = [relay(line, near, far, () => target), relay(line, far, near, () => source)];
  return {
    port: near.address().port,
    close() {
      timers.forEach(clearInterval);
      [near, far].forEach((socket) => socket.close());
    },
  };
}

function relay(
  { mbits, rttMs }: Line,
  from: Socket,
  to: Socket,
  port: () => number,
): NodeJS.Timeout {
  const inFlight: { data: Buffer; arrivesAt: number }[] = [];
  let freeAt = 0;
  from.on('message', (data) => {
    const now = performance.now();
    if (freeAt - now > rttMs) return;
    freeAt = Math.max(freeAt, now) + (8 * (data.length + IP_AND_UDP_BYTES)) / (1000 * mbits);
    inFlight.push({ data, arrivesAt: freeAt + rttMs / 2 });
  });
  return setInterval(() => {
    while (inFlight.length > 0 && inFlight[0].arrivesAt <= performance.now()) {
      to.send(inFlight.shift()!.data, port(), '127.0.0.1');
    }
  }, 1);
}
