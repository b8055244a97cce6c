const NODE_BYTES = 8 << 20;
/** A channel may hold this much each way even when the others have taken all. */
const ASSURED_BYTES = 16 << 10;
/** What it costs to keep a segment, however short. */
const OVERHEAD_BYTES = 128;

export interface Budget {
  bytes: number;
}

/** What one direction of one channel holds of the node's memory. */
export class Share {
  private bytes = 0;

  constructor(private readonly budget: Budget) {}

  get hasRoom(): boolean {
    return this.bytes < ASSURED_BYTES || this.budget.bytes < NODE_BYTES;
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
    this.budget.bytes += bytes;
  }
}
