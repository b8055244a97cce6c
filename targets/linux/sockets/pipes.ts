/** Sockets as pipes, for programs' own traffic. Links use the engine's leaner streams. */
import { readSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import type { HostPort, Listener, Pipe, PipeListenOptions } from '../../../core/index.ts';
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
  socket.on('end', () => {
    error ??= pendingError(socket);
    if (error === undefined) hasEnded = true;
    else socket.destroy();
  });
  const closed = new Promise((resolve) => socket.on('close', resolve));
  return {
    start({ onData, onEnd, onDrain, onClose }) {
      socket.on('data', onData).on('drain', onDrain).resume();
      if (hasEnded) onEnd();
      else socket.on('end', () => hasEnded && onEnd());
      const isComplete = (): boolean => hasEnded && socket.writableFinished;
      void closed.then(() => onClose(error ?? (isComplete() ? undefined : 'it was closed')));
    },
    write: (bytes) => socket.write(bytes),
    end: () => void socket.end(),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    close() {
      // A reset tells the program that it has not seen everything. Unix sockets have none.
      const isAllSent = socket.writableEnded && socket.writableLength === 0;
      if (socket.remotePort && !socket.destroyed && !isAllSent) socket.resetAndDestroy();
      else socket.destroy();
    },
  };
}

/** libuv reports a plain end if a reset arrives together with the last data. The socket still knows. */
function pendingError(socket: Socket): string | undefined {
  const descriptor = (socket as { _handle?: { fd: number } | null })._handle?.fd;
  try {
    if (descriptor !== undefined) readSync(descriptor, Buffer.alloc(1));
    return undefined;
  } catch (error) {
    return causeOfFailure(error);
  }
}
