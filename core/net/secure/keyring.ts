import type { NodeId } from '../identity/identity.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Credentials } from './credentials.ts';
import type { ReturnPath } from './frames.ts';
import { Initiation } from './initiation.ts';
import type { SecureLayer } from './layer.ts';
import type { TrafficKeys } from './traffic-keys.ts';

/** The newest keys seal. Older ones open packets still in flight, also after crossed handshakes. */
const KEYS_KEPT = 3;
/** For this long the same initiation is retransmitted, so that a slow response still counts. */
const INITIATION_REUSE_MS = 5000;
const RENEWAL_RETRY_MS = 1000;

/** A link or a session. */
export interface KeyringOwner<P extends ReturnPath> {
  /** New keys are in use. An initiator must now send data, which confirms them to the responder. */
  onKeys(path: P, isInitiator: boolean): void;
  onData(packets: readonly Packet[], path: P): void;
  onRefused(reason: string): void;
}

/** The keys shared with one peer, and the handshake for the next. */
export class Keyring<P extends ReturnPath> {
  private credentials?: Credentials;
  /** Newest first. */
  private readonly kept: TrafficKeys[] = [];
  private initiation?: Initiation<P>;
  private initiatedAt = -Infinity;

  constructor(
    private readonly layer: SecureLayer<P>,
    private readonly peer: NodeId,
    private readonly owner: KeyringOwner<P>,
  ) {}

  get current(): TrafficKeys | undefined {
    return this.kept[0];
  }

  /** Seals and sends, unless there are no usable keys. Rekeys over the same path when due. */
  send(packets: readonly Packet[], path: P): void {
    this.transmit(packets, false, path, path);
  }

  /** For a probe, which any amount of traffic may overtake, and whose path may be dead. */
  sendOutOfBand(packet: Packet, path: P, rekeyPath: P): void {
    this.transmit([packet], true, path, rekeyPath);
  }

  /** Also cancels any handshake in progress, since that used the old credentials. */
  useCredentials(credentials: Credentials | undefined): void {
    this.credentials = credentials;
    this.cancelInitiation();
  }

  /** Sends a handshake's first message. Retrying is up to the caller. */
  initiate(path: P): void {
    const now = this.layer.runtime.platform.now();
    if (!this.initiation || now - this.initiation.createdAt > INITIATION_REUSE_MS) {
      this.initiation?.cancel();
      this.initiation = new Initiation(this.layer, this.peer, this.credentials, {
        onKeys: (keys, replyPath) => {
          this.initiation = undefined;
          this.install(keys);
          this.owner.onKeys(replyPath, true);
        },
        onRefused: (reason) => this.owner.onRefused(reason),
      });
    }
    this.initiatedAt = now;
    this.initiation.send(path);
  }

  adopt(keys: TrafficKeys, path: P): void {
    this.install(keys);
    this.owner.onKeys(path, false);
  }

  clear(): void {
    this.cancelInitiation();
    for (const keys of this.kept.splice(0)) this.layer.discard(keys);
  }

  private cancelInitiation(): void {
    this.initiation?.cancel();
    this.initiation = undefined;
  }

  private transmit(packets: readonly Packet[], isOutOfBand: boolean, path: P, rekeyPath: P): void {
    const now = this.layer.runtime.platform.now();
    this.discardExpired(now);
    const keys = this.current;
    if (keys?.seal(packets, isOutOfBand)) path.send(packets);
    if (keys?.isDueForRenewal(now)) this.renew(rekeyPath);
  }

  private renew(path: P): void {
    const now = this.layer.runtime.platform.now();
    if (!this.initiation || now - this.initiatedAt >= RENEWAL_RETRY_MS) this.initiate(path);
  }

  private install(keys: TrafficKeys): void {
    this.kept.unshift(keys);
    for (const old of this.kept.splice(KEYS_KEPT)) this.layer.discard(old);
    this.layer.handshakes.add();
    this.layer.install(keys, {
      keys,
      onData: (packets, path) => this.owner.onData(packets, path),
      onUnknownKeys: (path) => {
        if (keys === this.current) this.renew(path);
      },
    });
  }

  private discardExpired(now: number): void {
    while (this.kept.at(-1)?.isExpired(now)) this.layer.discard(this.kept.pop()!);
  }
}
