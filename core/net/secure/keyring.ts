import type { NodeId } from '../identity/identity.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Credentials } from './credentials.ts';
import type { Way } from './frames.ts';
import { Initiation } from './initiation.ts';
import type { SecureLayer } from './layer.ts';
import type { TrafficKeys } from './traffic-keys.ts';

/** The newest seals. The others open packets still under way, also after crossed handshakes. */
const KEYS_KEPT = 3;
/** Until then the same initiation is sent again, so that a slow answer still counts. */
const INITIATION_REUSE_MS = 5000;
const RENEWAL_RETRY_MS = 1000;

/** A link or a session. */
export interface KeyringOwner<W extends Way> {
  /** New keys are in use. An initiator must now send something, for the responder awaits proof. */
  onKeys(way: W, isInitiator: boolean): void;
  onData(packets: readonly Packet[], way: W): void;
  onRefused(reason: string): void;
}

/** The keys shared with one peer, and the handshake for the next. */
export class Keyring<W extends Way> {
  private credentials?: Credentials;
  /** Newest first. */
  private readonly kept: TrafficKeys[] = [];
  private initiation?: Initiation<W>;
  private initiatedAt = -Infinity;

  constructor(
    private readonly layer: SecureLayer<W>,
    private readonly peer: NodeId,
    private readonly owner: KeyringOwner<W>,
  ) {}

  get current(): TrafficKeys | undefined {
    return this.kept[0];
  }

  /** Seals and sends, unless there are no usable keys. Ageing keys are renewed by the same way. */
  send(packets: readonly Packet[], way: W): void {
    this.sealAndSend(packets, false, way, way);
  }

  /** For a packet that any amount of traffic may overtake, and whose way may not work. */
  sendAside(packet: Packet, way: W, renewBy: W): void {
    this.sealAndSend([packet], true, way, renewBy);
  }

  /** A handshake that is under way was begun with the old ones, so it ends. */
  useCredentials(credentials: Credentials | undefined): void {
    this.credentials = credentials;
    this.cancelInitiation();
  }

  /** Sends a handshake's first message. Retrying is up to the caller. */
  initiate(way: W): void {
    const now = this.layer.runtime.platform.now();
    if (!this.initiation || now - this.initiation.createdAt > INITIATION_REUSE_MS) {
      this.initiation?.cancel();
      this.initiation = new Initiation(this.layer, this.peer, this.credentials, {
        onKeys: (keys, answerWay) => {
          this.initiation = undefined;
          this.install(keys);
          this.owner.onKeys(answerWay, true);
        },
        onRefused: (reason) => this.owner.onRefused(reason),
      });
    }
    this.initiatedAt = now;
    this.initiation.send(way);
  }

  adopt(keys: TrafficKeys, way: W): void {
    this.install(keys);
    this.owner.onKeys(way, false);
  }

  clear(): void {
    this.cancelInitiation();
    for (const keys of this.kept.splice(0)) this.layer.discard(keys);
  }

  private cancelInitiation(): void {
    this.initiation?.cancel();
    this.initiation = undefined;
  }

  private sealAndSend(packets: readonly Packet[], isAside: boolean, way: W, renewBy: W): void {
    const now = this.layer.runtime.platform.now();
    this.discardExpired(now);
    const keys = this.current;
    if (keys?.seal(packets, isAside)) way.send(packets);
    if (keys?.isDueForRenewal(now)) this.renew(renewBy);
  }

  private renew(way: W): void {
    const now = this.layer.runtime.platform.now();
    if (!this.initiation || now - this.initiatedAt >= RENEWAL_RETRY_MS) this.initiate(way);
  }

  private install(keys: TrafficKeys): void {
    this.kept.unshift(keys);
    for (const old of this.kept.splice(KEYS_KEPT)) this.layer.discard(old);
    this.layer.handshakes.add();
    this.layer.install(keys, {
      keys,
      onData: (packets, way) => this.owner.onData(packets, way),
      onUnknownKeys: (way) => {
        if (keys === this.current) this.renew(way);
      },
    });
  }

  private discardExpired(now: number): void {
    while (this.kept.at(-1)?.isExpired(now)) this.layer.discard(this.kept.pop()!);
  }
}
