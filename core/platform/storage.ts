export const MAX_STORED_BYTES = 1 << 20;

/** Small files that outlast the node. Both methods throw an Error that names the cause. */
export interface Storage {
  read(name: string): Uint8Array | undefined;
  /** All or nothing. */
  write(name: string, bytes: Uint8Array): void;
}

/** A file that only grows. Both methods throw an Error that names the cause. */
export interface RevocationLog {
  readonly name: string;
  read(): Uint8Array;
  /** Returns once the lines are on the disk. A failure leaves the earlier ones whole. */
  append(lines: Uint8Array): void;
}
