/**
 * Puts units' data frames together again. A piece is: Frame.Piece | index (4) | counter (4) |
 * number | count | bytes. Nothing proves a piece until its unit is whole, so little is spent on one:
 * a peer has one unit under way, whose pieces must come in order.
 */
import { Ecn, Packet, sameField } from '../../platform/packet.ts';
import { TAG_BYTES } from '../../platform/platform.ts';
import { DATA_HEADER_BYTES, Frame, INDEX_OFFSET, PIECE_HEADER_BYTES } from './frames.ts';
import { MAX_IP_BYTES, UNIT_HEADER_BYTES } from './units.ts';

/** The peers that may have a unit under way at once. The one that began first makes room. */
const MAX_ASSEMBLIES = 8;
const MAX_FRAME_BYTES = DATA_HEADER_BYTES + UNIT_HEADER_BYTES + MAX_IP_BYTES + TAG_BYTES;

interface Assembly {
  readonly frame: Packet;
  readonly count: number;
  next: number;
}

export class PieceAssembler {
  /** By peer, oldest first. */
  private readonly assemblies = new Map<object, Assembly>();
  /** The buffer of the last unit, for the next one. */
  private spare?: Uint8Array;

  constructor(private readonly onDrop: () => void) {}

  /** The data frame that this piece completes. It is valid until the next call. */
  add(peer: object, piece: Packet): Packet | undefined {
    if (piece.length <= PIECE_HEADER_BYTES) return undefined;
    const [number, count] = [piece.at(DATA_HEADER_BYTES), piece.at(DATA_HEADER_BYTES + 1)];
    if (number === 0 && count > 0) this.begin(peer, piece, count);
    const assembly = this.assemblies.get(peer);
    if (assembly?.next !== number || assembly.count !== count) return undefined;
    const { frame } = assembly;
    if (!sameField(frame, piece, INDEX_OFFSET, DATA_HEADER_BYTES - INDEX_OFFSET)) return undefined;
    const bytes = piece.view(PIECE_HEADER_BYTES);
    if (frame.end + bytes.length > MAX_FRAME_BYTES) return undefined;

    frame.bytes.set(bytes, frame.end);
    frame.end += bytes.length;
    if (frame.ecn !== Ecn.Ce) frame.ecn = piece.ecn;
    if (++assembly.next < count) return undefined;
    this.forget(peer);
    return frame;
  }

  forget(peer: object): void {
    this.spare = this.assemblies.get(peer)?.frame.bytes ?? this.spare;
    this.assemblies.delete(peer);
  }

  private begin(peer: object, piece: Packet, count: number): void {
    const isFull = this.assemblies.size >= MAX_ASSEMBLIES;
    const [oldest] = this.assemblies.keys();
    const abandoned = this.assemblies.has(peer) ? peer : isFull && oldest;
    if (abandoned) {
      this.forget(abandoned);
      this.onDrop();
    }
    const bytes = this.spare ?? new Uint8Array(MAX_FRAME_BYTES);
    this.spare = undefined;
    bytes.set(piece.view().subarray(0, DATA_HEADER_BYTES));
    bytes[0] = Frame.Data;
    this.assemblies.set(peer, { frame: new Packet(bytes, 0, DATA_HEADER_BYTES), count, next: 0 });
  }
}
