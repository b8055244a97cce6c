import { ADDRESS_WORDS, type Address } from '../../linux/addon.ts';
import { Ready, Watch, type Timer } from '../runtime/event-loop.ts';
import { native } from '../runtime/native.ts';
import { checked, systemError } from '../runtime/system-error.ts';
import { lookup } from './dns.ts';
import { Stream } from './stream.ts';
import { setTimeout } from './timers.ts';

/** Of a name's addresses, each but the last gets this long to answer. */
const ATTEMPT_MS = 1000;

export interface Destination {
  readonly path?: string;
  readonly host?: string;
  readonly port?: number;
  readonly localAddress?: string;
}

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** A TCP or Unix socket. TCP never delays small writes. */
export class Socket extends Stream {
  private remote?: Endpoint;
  private timer?: Timer;
  private cancelAttempt?: () => void;

  get remoteAddress(): string | undefined {
    return (this.remote ??= endpointOf(this.fd, true))?.address;
  }

  get remotePort(): number | undefined {
    return (this.remote ??= endpointOf(this.fd, true))?.port;
  }

  get localAddress(): string | undefined {
    return endpointOf(this.fd, false)?.address;
  }

  connect(to: Destination): this {
    this.open(to).then(
      (fd) => (this.destroyed ? native.close(fd) : this.attach(fd).emit('connect')),
      (error: Error) => this.destroy(error),
    );
    return this;
  }

  /** Unlike Node's, the time runs whether or not data flows. 0 stops it. */
  setTimeout(delayMs: number, listener?: () => void): this {
    this.timer?.cancel();
    if (listener) this.on('timeout', listener);
    if (delayMs > 0) this.timer = setTimeout(() => this.emit('timeout'), delayMs).unref();
    return this;
  }

  resetAndDestroy(): this {
    if (this.fd >= 0) native.resetOnClose(this.fd);
    return this.destroy();
  }

  override destroy(error?: Error): this {
    this.timer?.cancel();
    this.cancelAttempt?.();
    return super.destroy(error);
  }

  private async open({ path, host = '', port = 0, localAddress }: Destination): Promise<number> {
    if (path !== undefined) return checked(native.unixConnect(path), 'connect', path);
    const local = localAddress ? parseAddress(localAddress, 0) : new Int32Array(ADDRESS_WORDS);
    const hosts = isIp(host) ? [{ address: host }] : await lookup(host);
    for (;;) {
      const remote = parseAddress(hosts.shift()!.address, port);
      try {
        return await this.attempt(remote, local, hosts.length > 0 ? ATTEMPT_MS : undefined);
      } catch (error) {
        if (hosts.length === 0 || this.destroyed) throw error;
      }
    }
  }

  private attempt(remote: Address, local: Address, withinMs?: number): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.destroyed) throw new Error('the socket was closed');
      const fd = checked(native.tcpConnect(remote, local), 'connect');
      const finish = (result: number): void => {
        this.cancelAttempt = undefined;
        deadline?.cancel();
        watch.set(0);
        if (result === 0) return resolve(fd);
        native.close(fd);
        reject(systemError(result, 'connect'));
      };
      const giveUp = (this.cancelAttempt = () => finish(-native.constants.errno.ETIMEDOUT));
      const deadline = withinMs === undefined ? undefined : setTimeout(giveUp, withinMs);
      const watch = new Watch(fd, () => finish(native.socketError(fd)));
      watch.set(Ready.Write);
    });
  }
}

export function isIp(host: string): boolean {
  return host.includes(':') || /^[\d.]+$/.test(host);
}

export function parseAddress(host: string, port: number): Address {
  const address = new Int32Array(ADDRESS_WORDS);
  checked(native.addressParse(host, port, address), 'address', host);
  return address;
}

export function endpointOf(fd: number, isRemote: boolean): Endpoint | undefined {
  const address = new Int32Array(ADDRESS_WORDS);
  if (fd < 0 || native.socketAddress(fd, isRemote, address) < 0) return undefined;
  return { address: native.addressHost(address), port: native.addressPort(address) };
}
