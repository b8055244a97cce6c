/** Sockets as pipes, for programs' own traffic. Links use the leaner streams of tcp.ts. */
import { connect, createServer, type Socket } from 'node:net';
import type { HostPort, Listener, Pipe, PipeListenOptions } from '../../core/index.ts';
import { causeOfFailure, connecting, listenOn } from './servers.ts';

const SETTINGS = { allowHalfOpen: true, noDelay: true };

export function listenPipes(options: PipeListenOptions): Promise<Listener> {
  const server = createServer({ ...SETTINGS, pauseOnConnect: true }, (socket) => {
    // One that was reset already has no address.
    if (socket.remoteAddress) options.onPipe(pipeOf(socket), socket.remoteAddress);
    else socket.destroy();
  });
  server.maxConnections = options.maxPipes;
  return listenOn(server, options);
}

export async function connectPipe(to: HostPort): Promise<Pipe> {
  const socket = connect({ ...SETTINGS, ...to }).pause();
  await connecting(socket, to);
  return pipeOf(socket);
}

/** The socket must allow a half-open state. */
export function pipeOf(socket: Socket): Pipe {
  let error: string | undefined;
  let hasEnded = false;
  socket.on('error', (cause) => (error = causeOfFailure(cause)));
  socket.on('end', () => (hasEnded = true));
  const closed = new Promise((resolve) => socket.on('close', resolve));
  return {
    start({ onData, onEnd, onDrain, onClose }) {
      socket.on('data', onData).on('drain', onDrain).resume();
      if (hasEnded) onEnd();
      else socket.on('end', onEnd);
      const isWhole = (): boolean => hasEnded && socket.writableFinished;
      void closed.then(() => onClose(error ?? (isWhole() ? undefined : 'it was closed')));
    },
    write: (bytes) => socket.write(bytes),
    end: () => void socket.end(),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    close() {
      // A reset tells the program that it has not seen everything. Unix sockets have none.
      if (socket.remotePort && !socket.destroyed && !socket.writableEnded) socket.resetAndDestroy();
      else socket.destroy();
    },
  };
}
