export const NODE_BYTES = { usually: 8 << 20, whileMemoryIsShort: 512 << 10 };
/** A channel may buffer this much each way even when the node's total is used up. */
const ASSURED_BYTES = 16 << 10;
/** What it costs to keep a segment, however short. */
const OVERHEAD_BYTES = 128;

export interface BufferTotal {
  bytes: number;
  limit: number;
}

/** The bytes that one direction of one channel has buffered, counted against the node's total. */
export class BufferAccount {
  private bytes = 0;

  constructor(private readonly total: BufferTotal) {}

  get hasRoom(): boolean {
    return this.bytes < ASSURED_BYTES || this.total.bytes < this.total.limit;
  }

  hold(segment: Uint8Array): void {
    this.add(segment.length + OVERHEAD_BYTES);
  }

  release(segment: Uint8Array): void {
    this.add(-segment.length - OVERHEAD_BYTES);
  }

  releaseAll(): void {
    this.add(-this.bytes);
  }

  private add(bytes: number): void {
    this.bytes += bytes;
    this.total.bytes += bytes;
  }
}
