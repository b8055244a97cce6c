import { closeSync } from 'node:fs';
import type { Addon, Entry, WatchHandle } from './addon.ts';

/** Owns and watches a file descriptor. Closing forgets its number, which the kernel will reuse. */
export class Descriptor {
  /** Set if the forwarder has it, and so reads it in place of `onReadable`. */
  readonly forwarded?: Entry;
  private watch?: WatchHandle;

  constructor(
    private readonly addon: Addon,
    public fd: number,
    private readonly onReadable: () => void,
    offerToForwarder?: () => Entry | undefined,
  ) {
    try {
      this.forwarded = offerToForwarder?.();
      if (!this.forwarded) this.watch = addon.watch(fd, onReadable);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.fd >= 0;
  }

  /** Changes who reads a descriptor that the forwarder has. */
  setReader(reader: 'engine' | 'forwarder'): void {
    const { addon, watch } = this;
    const handle = this.forwarded?.handle;
    if (!handle || reader === (watch ? 'engine' : 'forwarder')) return;
    if (addon.deviceSetReading(handle, reader === 'forwarder') < 0) return;
    if (watch) addon.unwatch(watch);
    this.watch = watch ? undefined : addon.watch(this.fd, this.onReadable);
  }

  close(): void {
    if (!this.isOpen) return;
    const { fd } = this;
    this.fd = -1;
    if (this.watch) this.addon.unwatch(this.watch);
    this.forwarded?.close();
    closeSync(fd);
  }
}
