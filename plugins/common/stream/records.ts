/** On a stream, a frame follows its length (2). Lengths too short for a frame mean other things. */
import { HEADROOM, MAX_PACKET_BYTES, Packet, TAILROOM } from '../../../core/index.ts';

export const Signal = { Mark: 0, Echo: 1 } as const;
export const LENGTH_BYTES = 2;

const SLOTS = 64;
const SLOT_BYTES = HEADROOM + MAX_PACKET_BYTES + TAILROOM;

export interface RecordEvents {
  onFrames(frames: readonly Packet[]): void;
  onSignal(signal: number): void;
}

/** Memory that all streams of a plugin share, since frames are only lent. */
export class Scratch {
  readonly slots: Packet[];
  private output = new Uint8Array(0);

  constructor() {
    const buffer = new ArrayBuffer(SLOTS * SLOT_BYTES);
    this.slots = Array.from(
      { length: SLOTS },
      (_, i) => new Packet(new Uint8Array(buffer, i * SLOT_BYTES, SLOT_BYTES), 0, 0),
    );
  }

  /** The records for these frames, and then a mark. Good until the next call. */
  encode(frames: readonly Packet[]): Uint8Array {
    const size = frames.reduce((sum, { length }) => sum + LENGTH_BYTES + length, LENGTH_BYTES);
    if (size > this.output.length) this.output = new Uint8Array(size);
    const { output } = this;
    let at = 0;
    for (const frame of frames) {
      output[at] = frame.length >> 8;
      output[at + 1] = frame.length;
      output.set(frame.view(), at + LENGTH_BYTES);
      at += LENGTH_BYTES + frame.length;
    }
    return output.fill(Signal.Mark, at, size).subarray(0, size);
  }
}

/** Cuts a stream into records, wherever its reads happen to end. */
export class RecordReader {
  private readonly begun = new Uint8Array(LENGTH_BYTES + MAX_PACKET_BYTES);
  private begunBytes = 0;
  private filled = 0;

  constructor(
    private readonly scratch: Scratch,
    private readonly events: RecordEvents,
  ) {}

  /** False if the bytes are not records. The stream is then of no more use. */
  read(bytes: Uint8Array): boolean {
    let at = this.begunBytes > 0 ? this.finishBegun(bytes) : 0;
    while (at < bytes.length) {
      const size = sizeAt(bytes, at, bytes.length);
      if (at + size > bytes.length) break;
      this.take(bytes, at, size);
      at += size;
    }
    this.flush();
    if (at >= bytes.length) return at !== Infinity;
    if (sizeAt(bytes, at, bytes.length) === Infinity) return false;
    this.begun.set(bytes.subarray(at));
    this.begunBytes = bytes.length - at;
    return true;
  }

  /** Returns how many bytes that took; Infinity if they make no record. */
  private finishBegun(bytes: Uint8Array): number {
    for (let at = 0; ;) {
      const size = sizeAt(this.begun, 0, this.begunBytes);
      if (size === Infinity) return Infinity;
      if (size === this.begunBytes) {
        this.take(this.begun, 0, size);
        this.begunBytes = 0;
        return at;
      }
      if (at === bytes.length) return at;
      const piece = bytes.subarray(at, at + size - this.begunBytes);
      this.begun.set(piece, this.begunBytes);
      this.begunBytes += piece.length;
      at += piece.length;
    }
  }

  private take(bytes: Uint8Array, at: number, size: number): void {
    if (size === LENGTH_BYTES) return this.events.onSignal(bytes[at + 1]);
    const slot = this.scratch.slots[this.filled++];
    slot.bytes.set(bytes.subarray(at + LENGTH_BYTES, at + size), HEADROOM);
    slot.start = HEADROOM;
    slot.end = HEADROOM + size - LENGTH_BYTES;
    if (this.filled === SLOTS) this.flush();
  }

  private flush(): void {
    const frames = this.scratch.slots.slice(0, this.filled);
    this.filled = 0;
    if (frames.length > 0) this.events.onFrames(frames);
  }
}

/** Of the record at `at`, as far as the bytes before `end` tell. Infinity if it is too long to be one. */
function sizeAt(bytes: Uint8Array, at: number, end: number): number {
  if (at + LENGTH_BYTES > end) return LENGTH_BYTES;
  const length = (bytes[at] << 8) | bytes[at + 1];
  if (length > MAX_PACKET_BYTES) return Infinity;
  return LENGTH_BYTES + (length > Signal.Echo ? length : 0);
}
