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
  private readonly cipher: PacketCipher;
  private readonly window = new ReplayWindow();
  /** Scales the rekey interval. The responder's is longer, so both ends seldom rekey at once. */
  private readonly rekeyFactor: number;
  private outOfBandWindow?: ReplayWindow;
  private sealed = 0;
  private sealedOutOfBand = 0;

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
    this.rekeyFactor = (isInitiator ? 1 : 1.25) + platform.random() / 5;
    this.cipher = platform.crypto.packetCipher(this.cipherName, split.sendKey, split.receiveKey);
    split.sendKey.fill(0);
    split.receiveKey.fill(0);
  }

  isDueForRenewal(now: number): boolean {
    const lifetime = this.runtime.keyPolicy.renewAfterMs * this.rekeyFactor;
    const sealed = this.sealed + this.sealedOutOfBand;
    return now - this.createdAt > lifetime || sealed > RENEW_AFTER_PACKETS;
  }

  isExpired(now: number): boolean {
    return now - this.createdAt > REJECT_AFTER_MS;
  }

  /** Turns packets into data frames, unless the nonces are used up. */
  seal(packets: readonly Packet[], isOutOfBand = false): boolean {
    const used = isOutOfBand ? this.sealedOutOfBand : this.sealed;
    if (used + packets.length > REJECT_AFTER_PACKETS) return false;
    // Reserve the nonces first, so that none is reused if sealing stops half-way.
    if (isOutOfBand) this.sealedOutOfBand += packets.length;
    else this.sealed += packets.length;
    let counter = isOutOfBand ? FIRST_OUT_OF_BAND + used : used;
    this.cipher.seal(packets, counter);
    for (const packet of packets) {
      const header = packet.prepend(DATA_HEADER_BYTES);
      packet.bytes[header] = Frame.Data;
      writeUint32(packet.bytes, header + INDEX_OFFSET, this.remoteIndex);
      writeUint32(packet.bytes, header + PREFIX_BYTES, counter++);
    }
    return true;
  }

  /** Gives the plaintext of the data frames that are authentic and not replayed. */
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
    if (counter < FIRST_OUT_OF_BAND) return this.window.accept(counter);
    return (this.outOfBandWindow ??= new ReplayWindow()).accept(counter - FIRST_OUT_OF_BAND);
  }
}

function counterOf(frame: Packet): number {
  return readUint32(frame.bytes, frame.start + PREFIX_BYTES);
}

function isWellFormed(frame: Packet): boolean {
  const isWhole = frame.length >= DATA_HEADER_BYTES + TAG_BYTES;
  return isWhole && counterOf(frame) < FIRST_OUT_OF_BAND + REJECT_AFTER_PACKETS;
}
