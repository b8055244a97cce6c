/** A descriptor as a duplex stream: a socket, a child's pipe or a standard stream. */
import { Ready, Watch } from '../runtime/event-loop.ts';
import { native } from '../runtime/native.ts';
import { ERRNO, systemError } from '../runtime/system-error.ts';
import { Buffer } from './buffer.ts';
import { EventEmitter } from './events.ts';
import { Utf8Stream } from './text.ts';
import { setImmediate } from './timers.ts';

const READ_BYTES = 64 << 10;
/** With this much unsent, `write` asks for a pause. */
const HIGH_WATER_BYTES = 16 << 10;

interface Unsent {
  bytes: Uint8Array;
  readonly done?: (error?: Error) => void;
}

let input: Uint8Array | undefined;

/** It reads only while it flows, so it keeps no input but what `unshift` gives back. */
export class Stream extends EventEmitter {
  destroyed = false;
  writableEnded = false;
  writableFinished = false;
  writableLength = 0;
  protected fd = -1;
  private watch?: Watch;
  private isReferenced = true;
  /** Undefined until somebody asks for data, or for a pause. */
  private isFlowing?: boolean;
  private hasEnded = false;
  private needsDrain = false;
  private decoder?: Utf8Stream;
  private readonly unread: Buffer[] = [];
  private readonly unsent: Unsent[] = [];

  constructor(private readonly allowsHalfOpen = true) {
    super();
  }

  get writable(): boolean {
    return !this.destroyed && !this.writableEnded;
  }

  /** Until this is called, writes wait. */
  attach(fd: number): this {
    this.fd = fd;
    this.watch = new Watch(fd, (events) => {
      if (events & Ready.Write) this.flush();
      if (events & Ready.Read) this.readOnce();
    });
    if (!this.isReferenced) this.watch.unref();
    this.flush();
    return this;
  }

  unref(): this {
    this.isReferenced = false;
    this.watch?.unref();
    return this;
  }

  override on(event: string, listener: (...args: never[]) => unknown): this {
    if (event === 'data' && this.isFlowing === undefined) this.resume();
    return super.on(event, listener);
  }

  setEncoding(): this {
    this.decoder = new Utf8Stream();
    return this;
  }

  pause(): this {
    this.isFlowing = false;
    return this.updateWatch();
  }

  resume(): this {
    this.isFlowing = true;
    if (this.unread.length > 0) queueMicrotask(() => this.deliverUnread());
    return this.updateWatch();
  }

  /** For a paused stream. */
  unshift(chunk: Buffer): void {
    this.unread.unshift(chunk);
  }

  /** Blocks until input has been handled. False if none came in time. Node has no such call. */
  readWithin(timeoutMs: number): boolean {
    if (timeoutMs <= 0 || this.destroyed || this.hasEnded) return false;
    if (native.waitReadable(Math.ceil(timeoutMs), this.fd, -1) !== 0) this.readOnce();
    return true;
  }

  pipe(destination: Stream, { end = true } = {}): void {
    destination.on('drain', () => this.resume());
    this.on('data', (chunk: Buffer) => destination.write(chunk) || this.pause()).resume();
    if (end) this.on('end', () => destination.end());
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    const chunks: Buffer[] = [];
    let failure: Error | undefined;
    let wake = (): void => {};
    this.on('error', (error: Error) => (failure = error));
    this.on('data', (chunk: Buffer) => this.pause() && chunks.push(chunk));
    for (const event of ['data', 'end', 'close']) this.on(event, () => wake());
    while (!this.hasEnded && !this.destroyed) {
      this.resume();
      await new Promise<void>((resolve) => (wake = resolve));
      yield* chunks.splice(0);
    }
    if (failure) throw failure;
  }

  /** The bytes are copied if they cannot leave at once. */
  write(data: string | Uint8Array, done?: Unsent['done']): boolean {
    if (!this.writable) {
      if (done) queueMicrotask(() => done(systemError(-ERRNO.EPIPE, 'write')));
      return false;
    }
    const entry = { bytes: typeof data === 'string' ? Buffer.from(data) : data, done };
    this.writableLength += entry.bytes.length;
    if (this.unsent.push(entry) === 1) this.flush();
    if (this.unsent.length > 0) entry.bytes = entry.bytes.slice();
    this.needsDrain ||= this.writableLength >= HIGH_WATER_BYTES;
    return !this.needsDrain;
  }

  end(data?: string | Uint8Array): this {
    if (data?.length) this.write(data);
    this.writableEnded = true;
    this.flush();
    return this;
  }

  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.on('finish', () => this.destroy()).end();
  }

  destroy(error?: Error): this {
    if (this.destroyed) return this;
    this.destroyed = true;
    this.updateWatch();
    if (this.fd >= 0) this.closeDescriptor();
    this.fd = -1;
    this.dropUnsent(error);
    setImmediate(() => this.emit('close'));
    return this;
  }

  protected closeDescriptor(): void {
    native.close(this.fd);
  }

  protected writeSome(bytes: Uint8Array): number {
    return native.writeSome(this.fd, bytes);
  }

  protected onWriteError(error: Error): void {
    this.destroy(error);
  }

  protected dropUnsent(error?: Error): void {
    const dropped = this.unsent.splice(0);
    this.writableLength = 0;
    this.needsDrain = false;
    this.updateWatch();
    queueMicrotask(() => {
      for (const { done } of dropped) done?.(error ?? systemError(-ERRNO.ECANCELED, 'write'));
      if (error) this.emit('error', error);
    });
  }

  private updateWatch(): this {
    const reading = this.isFlowing && !this.hasEnded ? Ready.Read : 0;
    const writing = this.unsent.length > 0 ? Ready.Write : 0;
    this.watch?.set(this.destroyed ? 0 : reading | writing);
    return this;
  }

  private deliverUnread(): void {
    while (this.isFlowing && !this.destroyed && this.unread.length > 0) {
      const chunk = this.unread.shift()!;
      this.emit('data', this.decoder?.decode(chunk) ?? chunk);
    }
  }

  private readOnce(): void {
    if (!this.isFlowing || this.destroyed) return;
    input ??= new Uint8Array(READ_BYTES);
    const length = native.read(this.fd, input);
    if (length > 0) {
      this.unread.push(Buffer.from(input.subarray(0, length)));
      this.deliverUnread();
    } else if (length === 0) {
      this.onEndOfInput();
    } else if (!isTemporary(length)) {
      this.destroy(systemError(length, 'read'));
    }
  }

  private onEndOfInput(): void {
    this.hasEnded = true;
    this.updateWatch().emit('end');
    if (this.writableFinished) this.destroy();
    else if (!this.allowsHalfOpen) this.end();
  }

  private flush(): void {
    if (this.fd < 0) return;
    const { unsent } = this;
    while (unsent.length > 0) {
      const [{ bytes, done }] = unsent;
      const written = this.writeSome(bytes);
      if (isTemporary(written)) break;
      if (written < 0) return this.onWriteError(systemError(written, 'write'));
      this.writableLength -= written;
      if (written < bytes.length) {
        unsent[0].bytes = bytes.subarray(written);
      } else {
        unsent.shift();
        if (done) queueMicrotask(done);
      }
    }
    this.updateWatch();
    if (unsent.length === 0) this.onFlushed();
  }

  private onFlushed(): void {
    if (this.needsDrain) queueMicrotask(() => this.emit('drain'));
    this.needsDrain = false;
    if (!this.writableEnded || this.writableFinished) return;
    this.writableFinished = true;
    native.shutdown(this.fd);
    queueMicrotask(() => {
      this.emit('finish');
      if (this.hasEnded) this.destroy();
    });
  }
}

function isTemporary(result: number): boolean {
  return result === -ERRNO.EAGAIN || result === -ERRNO.EINTR;
}
