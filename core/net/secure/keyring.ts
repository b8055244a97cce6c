import type { NodeId } from '../identity/identity.ts';
import type { ForwardedPeer } from '../../platform/forwarder.ts';
import { forEachRun, type Packet } from '../../platform/packet.ts';
import type { Cancel } from '../../util/clock.ts';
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
/** An initiation that waits for the CPU is to be sent by at most so many paths. */
const MAX_WAITING_PATHS = 8;
/** Below this, leaving the payload out saves too little to be worth showing it. */
const LEAST_UNSEALED_BYTES = 128;

/** A link or a session. */
export interface KeyringOwner<P extends ReturnPath> {
  /** New keys are in use. An initiator must now send data, which confirms them to the responder. */
  onKeys(path: P, isInitiator: boolean): void;
  onData(packets: readonly Packet[], path: P): void;
  onRefused(reason: string): void;
}

/** An initiation that waits for its turn to be made, and the paths to send it by. */
interface Waiting<P> {
  readonly paths: Map<string, P>;
  dequeue?: Cancel;
}

/** The keys shared with one peer, and the handshake for the next. */
export class Keyring<P extends ReturnPath> {
  private credentials?: Credentials;
  /** Newest first. */
  private readonly kept: TrafficKeys[] = [];
  private initiation?: Initiation<P>;
  private initiatedAt = -Infinity;
  private waiting?: Waiting<P>;

  constructor(
    private readonly layer: SecureLayer<P>,
    private readonly peer: NodeId,
    private readonly owner: KeyringOwner<P>,
    private readonly forwarded?: ForwardedPeer,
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

  /** Takes note of what the forwarder has sent over this path, and rekeys when due. */
  onForwarded(packets: number, path: P): void {
    this.current?.countSealed(packets);
    this.renewIfDue(path);
  }

  renewIfDue(path: P): void {
    if (this.current?.isDueForRenewal(this.layer.runtime.platform.now())) this.renew(path);
  }

  /** Also cancels any handshake in progress, since that used the old credentials. */
  useCredentials(credentials: Credentials | undefined): void {
    this.credentials = credentials;
    this.cancelInitiation();
  }

  /** Sends a handshake's first message. Retrying is up to the caller. */
  initiate(path: P): void {
    const { agreements, runtime } = this.layer;
    const now = runtime.platform.now();
    this.initiatedAt = now;
    if (this.initiation && now - this.initiation.createdAt <= INITIATION_REUSE_MS) {
      this.initiation.send(path);
    } else if (!this.waiting) {
      const waiting: Waiting<P> = { paths: new Map([[path.name, path]]) };
      this.waiting = waiting;
      const begin = runtime.scope.guard(() => this.beginHandshake(waiting.paths.values()));
      waiting.dequeue = agreements.enqueue(this, begin);
    } else if (this.waiting.paths.size < MAX_WAITING_PATHS) {
      this.waiting.paths.set(path.name, path);
    }
  }

  adopt(keys: TrafficKeys, path: P): void {
    this.install(keys);
    this.owner.onKeys(path, false);
  }

  clear(): void {
    this.cancelInitiation();
    for (const keys of this.kept.splice(0)) this.layer.discard(keys);
    this.layer.pieces.forget(this);
  }

  private beginHandshake(paths: Iterable<P>): void {
    this.cancelInitiation();
    const initiation = new Initiation(this.layer, this.peer, this.credentials, {
      onKeys: (keys, replyPath) => {
        this.cancelInitiation();
        this.install(keys);
        this.owner.onKeys(replyPath, true);
      },
      onRefused: (reason) => this.owner.onRefused(reason),
    });
    this.initiation = initiation;
    for (const path of paths) initiation.send(path);
  }

  private cancelInitiation(): void {
    this.waiting?.dequeue?.();
    this.waiting = undefined;
    this.initiation?.cancel();
    this.initiation = undefined;
  }

  private transmit(packets: readonly Packet[], isOutOfBand: boolean, path: P, rekeyPath: P): void {
    const now = this.layer.runtime.platform.now();
    this.discardExpired(now);
    const keys = this.current;
    if (keys && this.seal(keys, packets, isOutOfBand)) path.send(packets);
    if (keys?.isDueForRenewal(now)) this.renew(rekeyPath);
  }

  private seal(keys: TrafficKeys, packets: readonly Packet[], isOutOfBand: boolean): boolean {
    if (!keys.allowsHeaderOnly || isOutOfBand) return keys.seal(packets, isOutOfBand);
    let isSealed = true;
    forEachRun(
      packets,
      (first, other) => this.headerBytesOf(first) === this.headerBytesOf(other),
      (run) => (isSealed &&= keys.seal(run, false, this.headerBytesOf(run[0]))),
    );
    return isSealed;
  }

  /** Undefined where the whole packet is to be sealed. */
  private headerBytesOf(packet: Packet): number | undefined {
    const bytes = this.layer.policy.headerBytesOf?.(packet);
    return bytes && packet.length - bytes >= LEAST_UNSEALED_BYTES ? bytes : undefined;
  }

  /**
   * The forwarder keeps to the old keys until the peer has the new ones in use. Until then the
   * peer's own forwarder would leave all the traffic to its engine, which might not keep up.
   */
  private confirm(keys: TrafficKeys): void {
    keys.isConfirmed = true;
    this.forwarded?.sealWith(this.kept.find(({ isConfirmed }) => isConfirmed)?.forwarded);
  }

  private renew(path: P): void {
    const now = this.layer.runtime.platform.now();
    if (!this.initiation || now - this.initiatedAt >= RENEWAL_RETRY_MS) this.initiate(path);
  }

  private install(keys: TrafficKeys): void {
    this.kept.unshift(keys);
    for (const old of this.kept.splice(KEYS_KEPT)) this.layer.discard(old);
    this.layer.handshakes.add();
    if (this.forwarded) keys.forwarded?.assignTo(this.forwarded);
    this.layer.install(keys, {
      keys,
      keyring: this,
      onData: (packets, path) => {
        if (!keys.isConfirmed) this.confirm(keys);
        this.owner.onData(packets, path);
      },
      onUnknownKeys: (path) => {
        if (keys === this.current) this.renew(path);
      },
    });
  }

  private discardExpired(now: number): void {
    while (this.kept.at(-1)?.isExpired(now)) this.layer.discard(this.kept.pop()!);
  }
}
