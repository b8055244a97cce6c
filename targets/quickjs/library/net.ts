import { Ready, Watch } from '../runtime/event-loop.ts';
import { native } from '../runtime/native.ts';
import { ERRNO, checked } from '../runtime/system-error.ts';
import { EventEmitter } from './events.ts';
import { Socket, endpointOf, parseAddress, type Destination, type Endpoint } from './socket.ts';
import { setTimeout } from './timers.ts';

/** With no descriptor or memory to spare, accepting rests this long. */
const REST_MS = 100;

interface Settings {
  readonly allowHalfOpen?: boolean;
}

export function connect(
  to: string | (Destination & Settings & { readonly timeout?: number }),
  onConnect?: () => void,
): Socket {
  const options: Exclude<typeof to, string> = typeof to === 'string' ? { path: to } : to;
  const socket = new Socket(options.allowHalfOpen ?? false).setTimeout(options.timeout ?? 0);
  if (onConnect) socket.on('connect', onConnect);
  return socket.connect(options);
}

export function createServer(settings: Settings = {}, accept?: (socket: Socket) => void): Server {
  return new Server(settings, accept);
}

/** It listens at an IP address or a path. An IPv6 socket takes IPv6 only. */
export class Server extends EventEmitter {
  maxConnections = Infinity;
  private connections = 0;
  private fd = -1;
  private path?: string;
  private watch?: Watch;

  constructor(
    private readonly settings: Settings,
    private readonly onConnection = (socket: Socket): void => void socket.destroy(),
  ) {
    super();
  }

  listen(at: string | { host: string; port: number }, onListening?: () => void): this {
    if (onListening) this.on('listening', onListening);
    try {
      const fd =
        typeof at === 'string'
          ? native.unixListen(at)
          : native.tcpListen(parseAddress(at.host, at.port));
      this.fd = checked(fd, 'listen', typeof at === 'string' ? at : `${at.host}:${at.port}`);
      if (typeof at === 'string') this.path = at;
      this.watch = new Watch(fd, () => this.accept());
      this.watch.set(Ready.Read);
      queueMicrotask(() => this.emit('listening'));
    } catch (error) {
      queueMicrotask(() => this.emit('error', error));
    }
    return this;
  }

  address(): Endpoint | undefined {
    return endpointOf(this.fd, false);
  }

  close(): void {
    if (this.fd < 0) return;
    if (this.path !== undefined) native.remove(this.path, false);
    this.watch?.set(0);
    native.close(this.fd);
    this.fd = -1;
  }

  private accept(): void {
    const fd = native.accept(this.fd);
    if (fd === -ERRNO.EAGAIN || fd === -ERRNO.ECONNABORTED) return;
    if (fd < 0) {
      this.watch?.set(0);
      setTimeout(() => this.fd >= 0 && this.watch?.set(Ready.Read), REST_MS);
    } else if (this.connections >= this.maxConnections) {
      native.close(fd);
    } else {
      this.connections++;
      const socket = new Socket(this.settings.allowHalfOpen ?? false).attach(fd);
      this.onConnection(socket.on('close', () => this.connections--));
    }
  }
}
