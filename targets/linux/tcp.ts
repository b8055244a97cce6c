import { writeSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import {
  formatHostPort,
  type HostPort,
  type ListenOptions,
  type Listener,
  type Stream,
  type StreamEvents,
} from '../../core/index.ts';
import { CONNECT_WITHIN_MS, causeOfFailure, listenOn } from './servers.ts';

export function listenTcp(options: ListenOptions): Promise<Listener> {
  const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
    options.onStream(new TcpStream(socket)),
  );
  return listenOn(server, options);
}

export function connectTcp(to: HostPort): Promise<Stream> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...to, noDelay: true, timeout: CONNECT_WITHIN_MS }, () => {
      socket.setTimeout(0);
      resolve(new TcpStream(socket));
    });
    socket.on('timeout', () => socket.destroy(new Error('no answer')));
    socket.on('error', (error) =>
      reject(new Error(`cannot connect to ${formatHostPort(to)}: ${causeOfFailure(error)}`)),
    );
  });
}

class TcpStream implements Stream {
  readonly host: string;
  readonly remote: string;
  private reason = 'the far end closed the connection';

  constructor(private readonly socket: Socket) {
    this.host = socket.remoteAddress ?? '';
    this.remote = formatHostPort({ host: this.host, port: socket.remotePort ?? 0 });
    socket.on('error', (error) => (this.reason = causeOfFailure(error)));
  }

  get queuedBytes(): number {
    return this.socket.writableLength;
  }

  start({ onData, onClose }: StreamEvents): void {
    this.socket
      .on('data', onData)
      .on('close', () => onClose(this.reason))
      .resume();
  }

  write(bytes: Uint8Array): void {
    if (!this.socket.writable) return;
    const written = this.queuedBytes === 0 ? this.writeAtOnce(bytes) : 0;
    if (written < bytes.length) this.socket.write(Buffer.from(bytes.subarray(written)));
  }

  close(): void {
    this.socket.destroy();
  }

  /** Spares a copy: Node's own write may keep the bytes, and cannot be asked whether it will. */
  private writeAtOnce(bytes: Uint8Array): number {
    const fd = (this.socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
    try {
      return fd < 0 ? 0 : writeSync(fd, bytes);
    } catch {
      // Full, or broken; Node's write deals with both.
      return 0;
    }
  }
}
