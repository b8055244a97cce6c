/** A record is a 2-byte length and a frame. The lengths 0 and 1 are the send window's signals. */
import { HEADROOM, MAX_PACKET_BYTES, Packet, TAILROOM } from '../../../core/index.ts';

export const Signal = { Marker: 0, Echo: 1 } as const;
export const LENGTH_BYTES = 2;

const SLOTS = 64;
const SLOT_BYTES = HEADROOM + MAX_PACKET_BYTES + TAILROOM;

export interface RecordEvents {
  onFrames(frames: readonly Packet[]): void;
  onSignal(signal: number): void;
}

/** Buffers that all streams of a plugin share, since a frame is valid only during its callback. */
export class RecordBuffers {
  readonly slots: Packet[];
  private output = new Uint8Array(0);

  constructor() {
    const buffer = new ArrayBuffer(SLOTS * SLOT_BYTES);
    this.slots = Array.from(
      { length: SLOTS },
      (_, i) => new Packet(new Uint8Array(buffer, i * SLOT_BYTES, SLOT_BYTES), 0, 0),
    );
  }

  /** Encodes frames as records, followed by a marker. The result is valid until the next call. */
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
    return output.fill(Signal.Marker, at, size).subarray(0, size);
  }
}

/** Cuts a stream into records, wherever its reads happen to end. */
export class RecordReader {
  private readonly partial = new Uint8Array(LENGTH_BYTES + MAX_PACKET_BYTES);
  private partialBytes = 0;
  private slotsUsed = 0;

  constructor(
    private readonly buffers: RecordBuffers,
    private readonly events: RecordEvents,
  ) {}

  /** False if the bytes are not records. The stream is then of no more use. */
  read(bytes: Uint8Array): boolean {
    let at = this.partialBytes > 0 ? this.finishPartial(bytes) : 0;
    while (at < bytes.length) {
      const size = sizeAt(bytes, at, bytes.length);
      if (at + size > bytes.length) break;
      this.take(bytes, at, size);
      at += size;
    }
    this.flush();
    if (at >= bytes.length) return at !== Infinity;
    if (sizeAt(bytes, at, bytes.length) === Infinity) return false;
    this.partial.set(bytes.subarray(at));
    this.partialBytes = bytes.length - at;
    return true;
  }

  /** Completes the partial record. Returns the bytes consumed, or Infinity if it is invalid. */
  private finishPartial(bytes: Uint8Array): number {
    for (let at = 0; ;) {
      const size = sizeAt(this.partial, 0, this.partialBytes);
      if (size === Infinity) return Infinity;
      if (size === this.partialBytes) {
        this.take(this.partial, 0, size);
        this.partialBytes = 0;
        return at;
      }
      if (at === bytes.length) return at;
      const piece = bytes.subarray(at, at + size - this.partialBytes);
      this.partial.set(piece, this.partialBytes);
      this.partialBytes += piece.length;
      at += piece.length;
    }
  }

  private take(bytes: Uint8Array, at: number, size: number): void {
    if (size === LENGTH_BYTES) return this.events.onSignal(bytes[at + 1]);
    const slot = this.buffers.slots[this.slotsUsed++];
    slot.bytes.set(bytes.subarray(at + LENGTH_BYTES, at + size), HEADROOM);
    slot.start = HEADROOM;
    slot.end = HEADROOM + size - LENGTH_BYTES;
    if (this.slotsUsed === SLOTS) this.flush();
  }

  private flush(): void {
    const frames = this.buffers.slots.slice(0, this.slotsUsed);
    this.slotsUsed = 0;
    if (frames.length > 0) this.events.onFrames(frames);
  }
}

/** The size of the record at `at`, as far as the bytes before `end` tell. Infinity if too long. */
function sizeAt(bytes: Uint8Array, at: number, end: number): number {
  if (at + LENGTH_BYTES > end) return LENGTH_BYTES;
  const length = (bytes[at] << 8) | bytes[at + 1];
  if (length > MAX_PACKET_BYTES) return Infinity;
  return LENGTH_BYTES + (length > Signal.Echo ? length : 0);
}
