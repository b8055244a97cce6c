/** TCP for links. */
import { connect, createServer, type Socket } from 'node:net';
import {
  formatHostPort,
  type HostPort,
  type ListenOptions,
  type Listener,
  type Stream,
} from '../../core/index.ts';
import { causeOfFailure, connecting, listenOn } from '../linux/sockets/servers.ts';

export function listenTcp(options: ListenOptions): Promise<Listener> {
  return listenOn(
    createServer({}, (socket) => options.onStream(streamOf(socket))),
    options,
  );
}

export async function connectTcp(to: HostPort): Promise<Stream> {
  const socket = connect(to);
  await connecting(socket, to);
  return streamOf(socket);
}

/** This engine's sockets copy what they cannot send at once, as a Stream must. */
function streamOf(socket: Socket): Stream {
  const { remoteAddress: host = '', remotePort: port = 0 } = socket;
  let reason = 'the far end closed the connection';
  socket.on('error', (error) => (reason = causeOfFailure(error)));
  return {
    host,
    remote: formatHostPort({ host, port }),
    get queuedBytes() {
      return socket.writableLength;
    },
    start({ onData, onClose }) {
      socket.on('data', onData).on('close', () => onClose(reason));
    },
    write: (bytes) => void socket.write(bytes),
    close: () => void socket.destroy(),
  };
}
