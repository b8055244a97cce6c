import { closeSync } from 'node:fs';
import type { Addon, Entry } from './addon.ts';

/** Owns and watches a file descriptor. Closing forgets its number, which the kernel will reuse. */
export class Descriptor {
  /** Set if the forwarder reads it, in place of `onReadable`. */
  readonly forwarded?: Entry;
  private readonly stopReading: () => void;

  constructor(
    addon: Addon,
    public fd: number,
    onReadable: () => void,
    offerToForwarder?: () => Entry | undefined,
  ) {
    try {
      this.forwarded = offerToForwarder?.();
      this.stopReading = this.forwarded?.close ?? watch(addon, fd, onReadable);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.fd >= 0;
  }

  close(): void {
    if (!this.isOpen) return;
    const { fd } = this;
    this.fd = -1;
    this.stopReading();
    closeSync(fd);
  }
}

function watch(addon: Addon, fd: number, onReadable: () => void): () => void {
  const handle = addon.watch(fd, onReadable);
  return () => addon.unwatch(handle);
}
