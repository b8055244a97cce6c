/** Seals and opens a batch in one call, with the OpenSSL that the process has loaded. */
import { TAG_BYTES, type CipherName, type Packet, type PacketCipher } from '../../../core/index.ts';
import { MAX_BATCH, type Addon, type CipherHandle } from '../addon.ts';
import { describeBatch, table } from './batch.ts';

const MAX_COUNTER = 2 ** 31 - 1;
const WHOLE_PACKET = 2 ** 31 - 1;

const batchCounters = new Int32Array(MAX_BATCH);

export function nativePacketCipher(
  addon: Addon,
  name: CipherName,
  sendKey: Uint8Array,
  receiveKey: Uint8Array,
): PacketCipher {
  return new NativeCipher(addon, addon.cipherCreate(name, sendKey, receiveKey));
}

class NativeCipher implements PacketCipher {
  constructor(
    private readonly addon: Addon,
    private handle: CipherHandle | undefined,
  ) {}

  seal(packets: readonly Packet[], firstCounter: number, sealedBytes = WHOLE_PACKET): void {
    const handle = this.liveHandle();
    if (!isCounter(firstCounter) || firstCounter + packets.length - 1 > MAX_COUNTER) {
      throw new RangeError('packet counter is out of range');
    }
    for (const { bytes, end } of packets) {
      if (end + TAG_BYTES > bytes.length) throw new RangeError('packet has no room for its tag');
    }
    for (let from = 0; from < packets.length;) {
      const { buffer } = packets[from];
      const count = describeBatch(packets, from, buffer, TAG_BYTES);
      this.addon.cipherSeal(handle, buffer, table, count, firstCounter + from, sealedBytes);
      for (let row = 0; row < count; row++) packets[from + row].end += TAG_BYTES;
      from += count;
    }
  }

  open(packets: readonly Packet[], counters: number[], sealedBytes = WHOLE_PACKET): void {
    const handle = this.liveHandle();
    for (let from = 0; from < packets.length;) {
      const { buffer } = packets[from];
      const count = describeBatch(packets, from, buffer);
      for (let row = 0; row < count; row++) {
        const counter = counters[from + row];
        // Cut to 32 bits, a larger number would be taken for another counter.
        batchCounters[row] = isCounter(counter) ? counter : -1;
      }
      this.addon.cipherOpen(handle, buffer, table, count, batchCounters, sealedBytes);
      for (let row = 0; row < count; row++) {
        if (batchCounters[row] < 0) counters[from + row] = -1;
        else packets[from + row].end -= TAG_BYTES;
      }
      from += count;
    }
  }

  destroy(): void {
    if (this.handle) this.addon.cipherDestroy(this.handle);
    this.handle = undefined;
  }

  private liveHandle(): CipherHandle {
    if (!this.handle) throw new Error('the cipher has been destroyed');
    return this.handle;
  }
}

function isCounter(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= MAX_COUNTER;
}
