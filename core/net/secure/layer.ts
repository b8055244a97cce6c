/**
 * Authenticated encryption between pairs of nodes. A node has two layers: links (hop by hop) and
 * sessions (end to end). They differ in whom they admit, and in how their frames travel.
 */
import type { NodeId } from '../identity/identity.ts';
import { KEY_BYTES } from '../identity/key-text.ts';
import type { Counter } from '../../kernel/counters.ts';
import type { Logger } from '../../kernel/log.ts';
import { WorkQueue } from '../../kernel/work-queue.ts';
import type { Runtime } from '../runtime.ts';
import { Packet, forEachRun, sameField } from '../../platform/packet.ts';
import type { PrivateKey } from '../../platform/platform.ts';
import { readUint32, uintBytes, utf8 } from '../../util/bytes.ts';
import type { Source } from '../../util/fair-share.ts';
import { KeyedBuckets } from '../../util/token-bucket.ts';
import {
  Frame,
  HEADER_ONLY,
  INDEX_OFFSET,
  MAX_HANDSHAKE_BYTES,
  PREFIX_BYTES,
  type Hello,
  type RefusalCode,
  type ReturnPath,
  type Welcome,
} from './frames.ts';
import type { Keyring } from './keyring.ts';
import type { NoiseSide } from './noise.ts';
import { Responder } from './responder.ts';
import { PieceAssembler } from './pieces.ts';
import { isOutOfBand, type TrafficKeys } from './traffic-keys.ts';
import { parseUnit, segmentsOf } from './units.ts';

/** The limit for each return path. A notice is never larger than the frame that it answers. */
const UNKNOWN_KEYS_NOTICES = { perSecond: 50, burst: 100 };
const OWN_HANDSHAKES_SHARE = 0.75;

/** What sets one layer apart from the other. */
export interface Policy<P extends ReturnPath> {
  /** Names the layer in counters and in the Noise prologue, so handshakes cannot cross layers. */
  readonly name: string;
  readonly log: Logger;
  /** Whether to tell a sender that its keys are unknown here, as they are after a restart. */
  readonly reportsUnknownKeys: boolean;
  /** What precedes the protocol in a plaintext for the peer itself. */
  readonly directPrefix: readonly number[];
  /** Links only: how much of this plaintext a header-only frame seals, if it may be one. */
  headerBytesOf?(this: void, plain: Packet): number | undefined;
  /** Identifies the sender, for the fair sharing of tables and handshake budgets. */
  sourceOf(path: P): Source;
  /** Gives the pre-shared key, or a refusal. The hello may be a replay, so change no state. */
  admit(peer: NodeId, hello: Hello, path: P): Uint8Array | RefusalCode;
  nameInLog(peer: NodeId, path: P): string;
  /** The initiator has confirmed the keys. Gives their keyring, if the peer is still admitted. */
  accept(peer: NodeId, hello: Hello, path: P): Keyring<P> | undefined;
  /** Offers a short frame of another type, such as a beacon. Returns whether it was understood. */
  onOtherFrame?(frame: Packet, path: P): boolean;
}

/** The receiver of the frames that carry one index: an initiation, or a set of keys. */
export interface Slot<P extends ReturnPath> {
  readonly keys?: TrafficKeys;
  /** Unset until the keys are in use. */
  readonly keyring?: Keyring<P>;
  onData?(packets: readonly Packet[], path: P): void;
  onResponse?(message: Uint8Array, path: P): void;
  onCookie?(cookie: Uint8Array, path: P): void;
  onUnknownKeys?(path: P): void;
}

export class SecureLayer<P extends ReturnPath> {
  readonly slots = new Map<number, Slot<P>>();
  readonly noise: NoiseSide;
  readonly handshakes: Counter;
  readonly pieces: PieceAssembler;
  /** The key agreements of the handshakes that this node begins. The responder paces its own. */
  readonly agreements: WorkQueue;
  private readonly responder: Responder<P>;
  private readonly notices: KeyedBuckets;
  /** Finds the keys that a notice names at once, so that notices need no shared budget. */
  private readonly byRemoteIndex = new Map<number, Slot<P>>();
  private readonly rejected: Counter;

  constructor(
    readonly runtime: Runtime,
    readonly policy: Policy<P>,
  ) {
    const { platform, identity, counters } = runtime;
    const prologue = utf8(`weft ${policy.name}`);
    this.noise = { crypto: platform.crypto, prologue, staticKey: identity.privateKey };
    this.agreements = new WorkQueue(runtime.scope, platform, OWN_HANDSHAKES_SHARE);
    this.responder = new Responder(this);
    this.notices = new KeyedBuckets(platform, UNKNOWN_KEYS_NOTICES);
    this.handshakes = counters.get(`${policy.name}.handshakes`);
    this.rejected = counters.get(`${policy.name}.dropped_unauthentic`);
    const incomplete = counters.get(`${policy.name}.dropped_incomplete`);
    this.pieces = new PieceAssembler(() => incomplete.add());
  }

  receive(frames: readonly Packet[], path: P): void {
    forEachRun(frames, isDataUnderSameKeys, (run) => {
      const [first] = run;
      if (first.length < PREFIX_BYTES) return this.rejected.add();
      const index = readUint32(first.bytes, first.start + INDEX_OFFSET);
      if (isData(first)) this.receiveData(index, run, path);
      else if (first.length > MAX_HANDSHAKE_BYTES) this.rejected.add();
      else this.receiveHandshake(index, first, path);
    });
  }

  /** The handshake parameters that this node offers, with an index that is not in use. */
  localParameters(peer: NodeId): Welcome {
    const { platform, protocol, keyPolicy, twins } = this.runtime;
    let index: number;
    do index = readUint32(platform.randomBytes(4), 0) >>> 2;
    while (this.slots.has(index));
    const aes = keyPolicy.allowAes && platform.crypto.hasAesHardware;
    const isLinkOfVersion2 = protocol.version >= 2 && this.policy.headerBytesOf !== undefined;
    const features = isLinkOfVersion2 && {
      headers: keyPolicy.allowHeaderOnly,
      ecn: platform.network.carriesEcn === true,
    };
    return { ...protocol, index, aes, ...features, ...twins.marksFor(peer) };
  }

  ephemeralKey(): PrivateKey {
    const { platform } = this.runtime;
    return platform.crypto.privateKey(platform.randomBytes(KEY_BYTES));
  }

  install(keys: TrafficKeys, slot: Slot<P>): void {
    this.slots.set(keys.localIndex, slot);
    if (this.policy.reportsUnknownKeys) this.byRemoteIndex.set(keys.remoteIndex, slot);
  }

  discard(keys: TrafficKeys): void {
    const { remoteIndex } = keys;
    if (this.byRemoteIndex.get(remoteIndex)?.keys === keys) this.byRemoteIndex.delete(remoteIndex);
    this.slots.delete(keys.localIndex);
    keys.destroy();
  }

  private receiveData(index: number, frames: readonly Packet[], path: P): void {
    const slot = this.slots.get(index);
    if (!slot?.keys || slot.keys.isExpired(this.runtime.platform.now())) {
      this.rejected.add(frames.length);
      if (this.policy.reportsUnknownKeys && this.notices.take(path.name)) {
        path.send([Packet.of([Frame.UnknownKeys], uintBytes(index, 4))]);
      }
      return;
    }
    const type = frames[0].at(0);
    if (type === Frame.Piece) return this.receivePieces(slot, frames, path);
    const packets =
      type === Frame.Data ? slot.keys.open(frames) : this.openHeaders(slot.keys, frames);
    this.rejected.add(frames.length - packets.length);
    if (packets.length > 0) slot.onData?.(packets, path);
  }

  /** Anyone can add bytes to a frame and call it header-only, so the plaintext must call for that. */
  private openHeaders(keys: TrafficKeys, frames: readonly Packet[]): readonly Packet[] {
    if (!keys.allowsHeaderOnly) return [];
    const headerBytes = frames[0].at(0) - HEADER_ONLY;
    return keys.open(frames, (plain) => this.policy.headerBytesOf?.(plain) === headerBytes);
  }

  private receivePieces(slot: Slot<P>, pieces: readonly Packet[], path: P): void {
    const { keys, keyring } = slot;
    if (!keys?.allowsUnits || !keyring) return this.rejected.add(pieces.length);
    for (const piece of pieces) {
      // Delivering one unit may end the link or the session.
      if (this.slots.get(keys.localIndex) !== slot) return;
      const frame = this.pieces.add(keyring, piece);
      if (!frame) continue;
      const [unit] = keys.open([frame], (plain) => parseUnit(plain) !== undefined);
      if (unit) slot.onData?.(segmentsOf(unit, this.policy.directPrefix), path);
      else this.rejected.add();
    }
  }

  private receiveHandshake(index: number, frame: Packet, path: P): void {
    switch (frame.at(0)) {
      case Frame.Initiation:
        return this.responder.receive(frame, path);
      case Frame.Response:
        return this.slots.get(index)?.onResponse?.(frame.view(PREFIX_BYTES), path);
      case Frame.Cookie:
        return this.slots.get(index)?.onCookie?.(frame.view(PREFIX_BYTES), path);
      case Frame.UnknownKeys:
        return this.byRemoteIndex.get(index)?.onUnknownKeys?.(path);
      default:
        if (!this.policy.onOtherFrame?.(frame, path)) this.rejected.add();
    }
  }
}

function isData(frame: Packet): boolean {
  const type = frame.at(0);
  return type === Frame.Data || type === Frame.Piece || type >= HEADER_ONLY;
}

function isDataUnderSameKeys(first: Packet, other: Packet): boolean {
  const isSameType = isData(first) && sameField(first, other, 0, PREFIX_BYTES);
  return isSameType && isOutOfBand(first) === isOutOfBand(other);
}
