import type { Runtime } from '../runtime.ts';
import { keepIf, type Packet } from '../../platform/packet.ts';
import { TAG_BYTES, type CipherName, type PacketCipher } from '../../platform/platform.ts';
import { readUint32, writeUint32 } from '../../util/bytes.ts';
import { DATA_HEADER_BYTES, Frame, INDEX_OFFSET, PREFIX_BYTES, type Welcome } from './frames.ts';
import type { Split } from './noise.ts';
import { ReplayWindow } from './replay-window.ts';

const RENEW_AFTER_PACKETS = 2 ** 27;
const REJECT_AFTER_PACKETS = 2 ** 30;
/**
 * Packets sent aside count from here, with a replay window of their own: a probe on a slow path
 * would else be too late for the window that traffic on a fast one has moved on.
 */
const FIRST_ASIDE = REJECT_AFTER_PACKETS;
const REJECT_AFTER_MS = 20 * 60_000;

/** The keys that one handshake gave, with their counters. */
export class TrafficKeys {
  readonly cipherName: CipherName;
  readonly version: number;
  readonly localIndex: number;
  readonly remoteIndex: number;
  readonly createdAt: number;
  private readonly cipher: PacketCipher;
  private readonly window = new ReplayWindow();
  /** The responder renews later, so that the two seldom do it at once. */
  private readonly patience: number;
  private asideWindow?: ReplayWindow;
  private sealed = 0;
  private sealedAside = 0;

  constructor(
    private readonly runtime: Runtime,
    split: Split,
    ours: Welcome,
    theirs: Welcome,
    isInitiator: boolean,
  ) {
    const { platform } = runtime;
    this.cipherName = ours.aes && theirs.aes ? 'aes-256-gcm' : 'chacha20-poly1305';
    this.version = Math.min(ours.version, theirs.version);
    this.localIndex = ours.index;
    this.remoteIndex = theirs.index;
    this.createdAt = platform.now();
    this.patience = (isInitiator ? 1 : 1.25) + platform.random() / 5;
    this.cipher = platform.crypto.packetCipher(this.cipherName, split.sendKey, split.receiveKey);
    split.sendKey.fill(0);
    split.receiveKey.fill(0);
  }

  isDueForRenewal(now: number): boolean {
    const lifetime = this.runtime.keyPolicy.renewAfterMs * this.patience;
    return now - this.createdAt > lifetime || this.sealed + this.sealedAside > RENEW_AFTER_PACKETS;
  }

  isExpired(now: number): boolean {
    return now - this.createdAt > REJECT_AFTER_MS;
  }

  /** Turns packets into data frames, unless the nonces are used up. */
  seal(packets: readonly Packet[], isAside = false): boolean {
    const used = isAside ? this.sealedAside : this.sealed;
    if (used + packets.length > REJECT_AFTER_PACKETS) return false;
    // Spent before use: if sealing stops half-way, no nonce can come round again.
    if (isAside) this.sealedAside += packets.length;
    else this.sealed += packets.length;
    let counter = isAside ? FIRST_ASIDE + used : used;
    this.cipher.seal(packets, counter);
    for (const packet of packets) {
      const header = packet.prepend(DATA_HEADER_BYTES);
      packet.bytes[header] = Frame.Data;
      writeUint32(packet.bytes, header + INDEX_OFFSET, this.remoteIndex);
      writeUint32(packet.bytes, header + PREFIX_BYTES, counter++);
    }
    return true;
  }

  /** The content of those data frames that are genuine and new. */
  open(frames: readonly Packet[]): readonly Packet[] {
    const candidates = keepIf(frames, isWellFormed);
    const counters = candidates.map(counterOf);
    for (const frame of candidates) frame.start += DATA_HEADER_BYTES;
    this.cipher.open(candidates, counters);
    return keepIf(candidates, (_, i) => counters[i] >= 0 && this.isNew(counters[i]));
  }

  destroy(): void {
    this.cipher.destroy();
  }

  private isNew(counter: number): boolean {
    if (counter < FIRST_ASIDE) return this.window.accept(counter);
    return (this.asideWindow ??= new ReplayWindow()).accept(counter - FIRST_ASIDE);
  }
}

function counterOf(frame: Packet): number {
  return readUint32(frame.bytes, frame.start + PREFIX_BYTES);
}

function isWellFormed(frame: Packet): boolean {
  const isWhole = frame.length >= DATA_HEADER_BYTES + TAG_BYTES;
  return isWhole && counterOf(frame) < FIRST_ASIDE + REJECT_AFTER_PACKETS;
}
