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

export const NUMBER_OFFSET = 1;
export const BODY_OFFSET = 5;
/** The width of a body's numeric fields, at which serials and sequence numbers never wrap. */
export const FIELD_BYTES = 6;

/** A full frame is as large as a packet from TUN, so usual paths carry it whole. */
export const SEGMENT_BYTES = 1380 - BODY_OFFSET - 2 * FIELD_BYTES;
export const MAX_MESSAGE_BYTES = MAX_PAYLOAD_BYTES - BODY_OFFSET - FIELD_BYTES;
/** The receive window: how far a sender may be ahead of the reader. */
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

/** The opener's channel number is even, and the acceptor's is one higher. */
export function remoteNumber(number: number): number {
  return (number ^ 1) >>> 0;
}

const MAX_BATCH = 64;
const SLOT_BYTES = HEADROOM + MAX_PAYLOAD_BYTES + TAILROOM;
/** The mesh is done with a packet when `send` returns, so one buffer serves all channels. */
let slots: Uint8Array | undefined;

/** Batches frames for one channel. The buffer is shared, so flush before any other code runs. */
export class FrameWriter {
  private batch: Packet[] = [];

  constructor(
    private readonly number: number,
    private readonly send: (packets: readonly Packet[]) => void,
  ) {}

  add(type: number, fields: readonly number[], tail?: Uint8Array): void {
    const bytes = (slots ??= new Uint8Array(MAX_BATCH * SLOT_BYTES));
    const start = this.batch.length * SLOT_BYTES + HEADROOM;
    bytes[start] = type;
    writeUint32(bytes, start + NUMBER_OFFSET, this.number);
    let end = start + BODY_OFFSET;
    for (const value of fields) {
      const high = Math.floor(value / 2 ** 32);
      bytes[end] = high >>> 8;
      bytes[end + 1] = high;
      writeUint32(bytes, end + 2, value);
      end += FIELD_BYTES;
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

/** An ack carries the receiver's whole state, so the next one makes up for a lost one. */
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
  readonly sackBitmap: Uint8Array;
}
