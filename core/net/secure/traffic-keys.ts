import type { Runtime } from '../runtime.ts';
import type { ForwardedKeys, NonceOwner } from '../../platform/forwarder.ts';
import { keepIf, type Packet } from '../../platform/packet.ts';
import { TAG_BYTES, type CipherName, type PacketCipher } from '../../platform/platform.ts';
import { readUint32, writeUint32 } from '../../util/bytes.ts';
import {
  DATA_HEADER_BYTES,
  Frame,
  HEADER_ONLY,
  INDEX_OFFSET,
  PREFIX_BYTES,
  type Welcome,
} from './frames.ts';
import type { Split } from './noise.ts';
import { Nonces, REJECT_AFTER_PACKETS } from './nonces.ts';

const RENEW_AFTER_PACKETS = 2 ** 27;
/**
 * Out-of-band packets count from here, with a replay window of their own. Otherwise traffic on a
 * fast path would advance the window past a probe on a slow one.
 */
const FIRST_OUT_OF_BAND = REJECT_AFTER_PACKETS;
const REJECT_AFTER_MS = 20 * 60_000;

/** The keys that one handshake gave, with their counters. */
export class TrafficKeys {
  readonly cipherName: CipherName;
  readonly version: number;
  readonly localIndex: number;
  readonly remoteIndex: number;
  readonly createdAt: number;
  readonly allowsHeaderOnly: boolean;
  readonly allowsUnits: boolean;
  readonly carriesEcn: boolean;
  readonly forwarded?: ForwardedKeys;
  /** The peer has sealed something with them, so it has them in use. */
  isConfirmed = false;
  private readonly cipher: PacketCipher;
  private readonly inBand: NonceOwner;
  private readonly outOfBand = new Nonces(FIRST_OUT_OF_BAND);
  /** Scales the rekey interval. The responder's is longer, so both ends seldom rekey at once. */
  private readonly rekeyFactor: number;
  private sealed = 0;

  constructor(
    private readonly runtime: Runtime,
    split: Split,
    private readonly ours: Welcome,
    theirs: Welcome,
    isInitiator: boolean,
  ) {
    const { platform } = runtime;
    this.cipherName = ours.aes && theirs.aes ? 'aes-256-gcm' : 'chacha20-poly1305';
    this.version = Math.min(ours.version, theirs.version);
    this.allowsUnits = this.version >= 2;
    this.allowsHeaderOnly = this.version >= 2 && !!ours.headers && !!theirs.headers;
    this.carriesEcn = this.version >= 2 && !!ours.ecn && !!theirs.ecn;
    this.localIndex = ours.index;
    this.remoteIndex = theirs.index;
    this.createdAt = platform.now();
    this.rekeyFactor = (isInitiator ? 1 : 1.25) + platform.random() / 5;
    this.cipher = platform.crypto.packetCipher(this.cipherName, split.sendKey, split.receiveKey);
    this.forwarded = platform.forwarder?.addKeys({
      cipherName: this.cipherName,
      sendKey: split.sendKey,
      receiveKey: split.receiveKey,
      localIndex: this.localIndex,
      remoteIndex: this.remoteIndex,
      lifetimeMs: REJECT_AFTER_MS,
      allowsHeaderOnly: this.allowsHeaderOnly,
      allowsUnits: this.allowsUnits,
      carriesEcn: this.carriesEcn,
    });
    this.inBand = this.forwarded ?? new Nonces(0);
    split.sendKey.fill(0);
    split.receiveKey.fill(0);
  }

  isDueForRenewal(now: number): boolean {
    const { renewAfterMs, allowHeaderOnly } = this.runtime.keyPolicy;
    // Only a handshake tells the peer that the owner has changed this.
    if (this.ours.headers === !allowHeaderOnly) return true;
    const isOld = now - this.createdAt > renewAfterMs * this.rekeyFactor;
    return isOld || this.sealed > RENEW_AFTER_PACKETS;
  }

  isExpired(now: number): boolean {
    return now - this.createdAt > REJECT_AFTER_MS;
  }

  /** Counts what the forwarder has sealed towards the next renewal. */
  countSealed(packets: number): void {
    this.sealed += packets;
  }

  /** Turns packets into data frames, unless the nonces are used up. */
  seal(packets: readonly Packet[], isOutOfBand = false, headerBytes?: number): boolean {
    // Reserve the nonces first, so that none is reused if sealing stops half-way.
    let counter = (isOutOfBand ? this.outOfBand : this.inBand).reserve(packets.length);
    if (counter === undefined) return false;
    this.sealed += packets.length;
    this.cipher.seal(packets, counter, headerBytes);
    for (const packet of packets) {
      const header = packet.prepend(DATA_HEADER_BYTES);
      packet.bytes[header] = headerBytes ? HEADER_ONLY | headerBytes : Frame.Data;
      writeUint32(packet.bytes, header + INDEX_OFFSET, this.remoteIndex);
      writeUint32(packet.bytes, header + PREFIX_BYTES, counter++);
    }
    return true;
  }

  /**
   * Gives the plaintext of the frames that are authentic and not replayed. They share their type
   * and their range of counters. No tag covers the type, so `suitsType` checks the plaintext.
   */
  open(frames: readonly Packet[], suitsType?: (plain: Packet) => boolean): readonly Packet[] {
    const type = frames[0].at(0);
    const headerBytes = type & HEADER_ONLY ? type - HEADER_ONLY : undefined;
    const candidates = keepIf(frames, (frame) => isWellFormed(frame, headerBytes));
    if (candidates.length === 0) return candidates;
    const nonces = isOutOfBand(candidates[0]) ? this.outOfBand : this.inBand;
    const counters = candidates.map(counterOf);
    for (const frame of candidates) frame.start += DATA_HEADER_BYTES;
    if (candidates[0].openedLayers > 0) return candidates.map(unwrapOpened);

    this.cipher.open(candidates, counters, headerBytes);
    for (let i = 0; suitsType && i < candidates.length; i++) {
      if (counters[i] >= 0 && !suitsType(candidates[i])) counters[i] = -1;
    }
    nonces.accept(counters);
    return keepIf(candidates, (_, i) => counters[i] >= 0);
  }

  destroy(): void {
    this.forwarded?.close();
    this.cipher.destroy();
  }
}

export function counterOf(frame: Packet): number {
  return readUint32(frame.bytes, frame.start + PREFIX_BYTES);
}

export function isOutOfBand(frame: Packet): boolean {
  return frame.at(PREFIX_BYTES) >= FIRST_OUT_OF_BAND >>> 24;
}

function isWellFormed(frame: Packet, headerBytes = 0): boolean {
  const isWhole = frame.length >= DATA_HEADER_BYTES + headerBytes + TAG_BYTES;
  return isWhole && counterOf(frame) < FIRST_OUT_OF_BAND + REJECT_AFTER_PACKETS;
}

function unwrapOpened(packet: Packet): Packet {
  packet.end -= TAG_BYTES;
  packet.openedLayers--;
  return packet;
}
