/** A Bloom filter of hashes: salt (4) | bits. A new salt changes which false positives occur. */
import { field, readUint32, writeUint32 } from '../../core/index.ts';

const SALT_BYTES = 4;
const PROBES = 16;
/** About one false positive in five million. */
const BYTES_PER_ITEM = 4;
const SIZE = { least: 8, most: 32_768 };

export const BloomBytes = field.bytes(SALT_BYTES + SIZE.least, SALT_BYTES + SIZE.most);

/** The schema of a filter whose size is fixed. */
export const bloomBytesFor = (items: number): typeof BloomBytes => field.bytes(lengthFor(items));

function lengthFor(items: number): number {
  return SALT_BYTES + Math.min(SIZE.most, Math.max(SIZE.least, items * BYTES_PER_ITEM));
}

export class Bloom {
  /** Takes over the bytes, which must fit `BloomBytes`. */
  constructor(readonly bytes: Uint8Array) {}

  static sizedFor(items: number, salt: number): Bloom {
    const bytes = new Uint8Array(lengthFor(items));
    writeUint32(bytes, 0, salt);
    return new Bloom(bytes);
  }

  /** `hash` is at least 12 uniformly distributed bytes. */
  add(hash: Uint8Array): void {
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitFor(hash, probe);
      this.bytes[SALT_BYTES + (bit >> 3)] |= 1 << (bit & 7);
    }
  }

  has(hash: Uint8Array): boolean {
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitFor(hash, probe);
      if ((this.bytes[SALT_BYTES + (bit >> 3)] & (1 << (bit & 7))) === 0) return false;
    }
    return true;
  }

  private bitFor(hash: Uint8Array, probe: number): number {
    let mixed = readUint32(this.bytes, 0) + Math.imul(probe, 0x9e3779b9);
    for (let offset = 4; offset < 12; offset += 4) {
      mixed = Math.imul(mixed ^ readUint32(hash, offset), 0x85ebca6b);
      mixed ^= mixed >>> 15;
    }
    return (Math.imul(mixed, 0xc2b2ae35) >>> 8) % (8 * (this.bytes.length - SALT_BYTES));
  }
}
