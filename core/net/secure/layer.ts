/**
 * Authenticated encryption between pairs of nodes. A node has two layers: links (hop by hop) and
 * sessions (end to end). They differ in whom they admit, and in the ways that their frames take.
 */
import type { NodeId } from '../identity/identity.ts';
import { KEY_BYTES } from '../identity/key-text.ts';
import type { Counter } from '../../kernel/counters.ts';
import type { Logger } from '../../kernel/log.ts';
import type { Runtime } from '../runtime.ts';
import { Packet, forEachRun, sameField } from '../../platform/packet.ts';
import type { PrivateKey } from '../../platform/platform.ts';
import { readUint32, uintBytes, utf8 } from '../../util/bytes.ts';
import type { Source } from '../../util/fair-share.ts';
import { KeyedBuckets } from '../../util/token-bucket.ts';
import {
  Frame,
  INDEX_OFFSET,
  MAX_HANDSHAKE_BYTES,
  PREFIX_BYTES,
  type Hello,
  type RefusalCode,
  type Way,
  type Welcome,
} from './frames.ts';
import type { Keyring } from './keyring.ts';
import type { NoiseSide } from './noise.ts';
import { Responder } from './responder.ts';
import type { TrafficKeys } from './traffic-keys.ts';

/** For each path. A notice is never larger than the frame that it answers. */
const UNKNOWN_KEYS_NOTICES = { perSecond: 50, burst: 100 };

/** What sets one layer apart from the other. */
export interface Policy<W extends Way> {
  /** Names the layer in counters, and keeps its handshakes from counting in the other. */
  readonly name: string;
  readonly log: Logger;
  /** Whether to tell a sender that its keys are unknown here, as they are after a restart. */
  readonly reportsUnknownKeys: boolean;
  /** By which senders get their shares of what all use. */
  sourceOf(way: W): Source;
  /** The pre-shared key to answer under, or why not. The hello may be a replay: change nothing. */
  admit(peer: NodeId, hello: Hello, way: W): Uint8Array | RefusalCode;
  nameInLog(peer: NodeId, way: W): string;
  /** The initiator has proved to be alive. Returns who takes the keys, if anyone still will. */
  accept(peer: NodeId, hello: Hello, way: W): Keyring<W> | undefined;
  /** A short frame of a type that is not this layer's. Returns whether it meant anything. */
  onOtherFrame?(frame: Packet, way: W): boolean;
}

/** What waits behind an index. */
export interface Slot<W extends Way> {
  readonly keys?: TrafficKeys;
  onData?(packets: readonly Packet[], way: W): void;
  onResponse?(message: Uint8Array, way: W): void;
  onCookie?(cookie: Uint8Array, way: W): void;
  onUnknownKeys?(way: W): void;
}

export class SecureLayer<W extends Way> {
  readonly slots = new Map<number, Slot<W>>();
  readonly noise: NoiseSide;
  readonly handshakes: Counter;
  private readonly responder: Responder<W>;
  private readonly notices: KeyedBuckets;
  /** Finds the keys that a notice names at once, so that notices need no shared budget. */
  private readonly byRemoteIndex = new Map<number, Slot<W>>();
  private readonly rejected: Counter;

  constructor(
    readonly runtime: Runtime,
    readonly policy: Policy<W>,
  ) {
    const { platform, identity, counters } = runtime;
    const prologue = utf8(`weft ${policy.name}`);
    this.noise = { crypto: platform.crypto, prologue, staticKey: identity.privateKey };
    this.responder = new Responder(this);
    this.notices = new KeyedBuckets(platform, UNKNOWN_KEYS_NOTICES);
    this.handshakes = counters.get(`${policy.name}.handshakes`);
    this.rejected = counters.get(`${policy.name}.dropped_unauthentic`);
  }

  receive(frames: readonly Packet[], way: W): void {
    forEachRun(frames, isDataUnderSameKeys, (run) => {
      const [first] = run;
      if (first.length < PREFIX_BYTES) return this.rejected.add();
      const index = readUint32(first.bytes, first.start + INDEX_OFFSET);
      if (first.at(0) === Frame.Data) this.receiveData(index, run, way);
      else if (first.length > MAX_HANDSHAKE_BYTES) this.rejected.add();
      else this.receiveHandshake(index, first, way);
    });
  }

  /** This node's half of a handshake's terms, with an index that is not in use. */
  proposeTerms(peer: NodeId): Welcome {
    const { platform, protocol, keyPolicy, twins } = this.runtime;
    let index: number;
    do index = readUint32(platform.randomBytes(4), 0) >>> 2;
    while (this.slots.has(index));
    const aes = keyPolicy.allowAes && platform.crypto.hasAesHardware;
    return { ...protocol, index, aes, ...twins.termsFor(peer) };
  }

  ephemeralKey(): PrivateKey {
    const { platform } = this.runtime;
    return platform.crypto.privateKey(platform.randomBytes(KEY_BYTES));
  }

  install(keys: TrafficKeys, slot: Slot<W>): void {
    this.slots.set(keys.localIndex, slot);
    if (this.policy.reportsUnknownKeys) this.byRemoteIndex.set(keys.remoteIndex, slot);
  }

  discard(keys: TrafficKeys): void {
    const { remoteIndex } = keys;
    if (this.byRemoteIndex.get(remoteIndex)?.keys === keys) this.byRemoteIndex.delete(remoteIndex);
    this.slots.delete(keys.localIndex);
    keys.destroy();
  }

  private receiveData(index: number, frames: readonly Packet[], way: W): void {
    const slot = this.slots.get(index);
    if (!slot?.keys || slot.keys.isExpired(this.runtime.platform.now())) {
      this.rejected.add(frames.length);
      if (this.policy.reportsUnknownKeys && this.notices.take(way.name)) {
        way.send([Packet.of([Frame.UnknownKeys], uintBytes(index, 4))]);
      }
      return;
    }
    const packets = slot.keys.open(frames);
    this.rejected.add(frames.length - packets.length);
    if (packets.length > 0) slot.onData?.(packets, way);
  }

  private receiveHandshake(index: number, frame: Packet, way: W): void {
    switch (frame.at(0)) {
      case Frame.Initiation:
        return this.responder.receive(frame, way);
      case Frame.Response:
        return this.slots.get(index)?.onResponse?.(frame.view(PREFIX_BYTES), way);
      case Frame.Cookie:
        return this.slots.get(index)?.onCookie?.(frame.view(PREFIX_BYTES), way);
      case Frame.UnknownKeys:
        return this.byRemoteIndex.get(index)?.onUnknownKeys?.(way);
      default:
        if (!this.policy.onOtherFrame?.(frame, way)) this.rejected.add();
    }
  }
}

function isDataUnderSameKeys(first: Packet, other: Packet): boolean {
  return first.at(0) === Frame.Data && sameField(first, other, 0, PREFIX_BYTES);
}
