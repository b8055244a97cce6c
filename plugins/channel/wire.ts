/** Each frame begins: type (1) | the receiver's number for the channel (4). See docs/channels.md. */
import * as v from 'valibot';
import {
  HEADROOM,
  MAX_PAYLOAD_BYTES,
  Packet,
  TAILROOM,
  defineTopic,
  field,
  writeUint32,
} from '../../core/index.ts';

export const Type = { Data: 0, Message: 1, Probe: 2, Ack: 3, Done: 4, Reset: 5 } as const;

export const NUMBER = 1;
export const BODY = 5;
/** Serials and sequence numbers are too wide ever to wrap. */
export const COUNT_BYTES = 6;

/** A full frame is as large as a packet from TUN, so usual paths carry it whole. */
export const SEGMENT_BYTES = 1380 - BODY - 2 * COUNT_BYTES;
export const MAX_MESSAGE_BYTES = MAX_PAYLOAD_BYTES - BODY - COUNT_BYTES;
/** How far a sender may be ahead of the reader. */
export const WINDOW_SEGMENTS = 768;
export const MAX_PORT_LENGTH = 255;

export const openTopic = defineTopic({
  name: 'channel.open',
  request: v.object({
    number: field.uint(0xffff_ffff),
    kind: v.picklist(['stream', 'messages']),
    port: field.text(MAX_PORT_LENGTH),
  }),
  reply: v.literal(true),
});

/** The opener's number is even, and the other end's is the next. */
export function farNumber(number: number): number {
  return (number ^ 1) >>> 0;
}

const MAX_BATCH = 64;
const SLOT_BYTES = HEADROOM + MAX_PAYLOAD_BYTES + TAILROOM;
/** The mesh only borrows packets, so one buffer serves all channels. */
let slots: Uint8Array | undefined;

/** Gathers frames for one channel. Flush it before anything else runs. */
export class FrameWriter {
  private batch: Packet[] = [];

  constructor(
    private readonly number: number,
    private readonly send: (packets: readonly Packet[]) => void,
  ) {}

  add(type: number, counts: readonly number[], tail?: Uint8Array): void {
    const bytes = (slots ??= new Uint8Array(MAX_BATCH * SLOT_BYTES));
    const start = this.batch.length * SLOT_BYTES + HEADROOM;
    bytes[start] = type;
    writeUint32(bytes, start + NUMBER, this.number);
    let end = start + BODY;
    for (const count of counts) {
      const high = Math.floor(count / 2 ** 32);
      bytes[end] = high >>> 8;
      bytes[end + 1] = high;
      writeUint32(bytes, end + 2, count);
      end += COUNT_BYTES;
    }
    if (tail) bytes.set(tail, end);
    if (this.batch.push(new Packet(bytes, start, end + (tail?.length ?? 0))) === MAX_BATCH) {
      this.flush();
    }
  }

  flush(): void {
    const { batch } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.send(batch);
  }
}

/** All that a receiver knows, so that a lost one costs nothing once the next arrives. */
export interface Ack {
  /** The highest serial that has arrived. */
  readonly serial: number;
  /** All segments before this one have arrived. */
  readonly next: number;
  /** The first segment that may not be sent yet. */
  readonly limit: number;
  /** How many messages have arrived. */
  readonly messages: number;
  /** A bit for each segment from `next` on, lowest first. */
  readonly arrived: Uint8Array;
}
