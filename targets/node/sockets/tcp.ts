import { writeSync } from 'node:fs';
import { Socket, createServer } from 'node:net';
import {
  formatHostPort,
  type HostPort,
  type ListenOptions,
  type Listener,
  type Stream,
  type StreamEvents,
} from '../../../core/index.ts';
import { causeOfFailure, connecting, listenOn } from '../../linux/sockets/servers.ts';

/** Node's side of a socket, which it does not document. */
interface SocketInternals {
  _handle?: { fd?: number } | null;
}

/** All streams share this buffer. Node would otherwise make a buffer for each read, and free them late. */
const input = new Uint8Array(64 << 10);

export function listenTcp(options: ListenOptions): Promise<Listener> {
  const server = createServer({ pauseOnConnect: true, noDelay: true }, (accepted) => {
    // A server's sockets cannot be given a buffer, so a new one takes over the handle.
    const inner = accepted as SocketInternals;
    const stream = new TcpStream({ handle: inner._handle });
    inner._handle = null;
    accepted.destroy();
    options.onStream(stream);
  });
  return listenOn(server, options);
}

export async function connectTcp(to: HostPort): Promise<Stream> {
  const stream = new TcpStream();
  await connecting(stream.socket.setNoDelay().connect(to), to);
  return stream;
}

class TcpStream implements Stream {
  readonly socket: Socket;
  private onData?: StreamEvents['onData'];
  private reason = 'the far end closed the connection';

  constructor(settings: object = {}) {
    const callback = (length: number): void => this.onData?.(input.subarray(0, length));
    const reading = { onread: { buffer: input, callback }, pauseOnCreate: true };
    this.socket = new Socket({ allowHalfOpen: false, ...reading, ...settings }).pause();
    this.socket.on('error', (error) => (this.reason = causeOfFailure(error)));
  }

  get host(): string {
    return this.socket.remoteAddress ?? '';
  }

  get remote(): string {
    return formatHostPort({ host: this.host, port: this.socket.remotePort ?? 0 });
  }

  get queuedBytes(): number {
    return this.socket.writableLength;
  }

  start({ onData, onClose }: StreamEvents): void {
    this.onData = onData;
    this.socket.on('close', () => onClose(this.reason)).resume();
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
    const fd = (this.socket as SocketInternals)._handle?.fd ?? -1;
    try {
      return fd < 0 ? 0 : writeSync(fd, bytes);
    } catch {
      // Full, or broken; Node's write deals with both.
      return 0;
    }
  }
}
