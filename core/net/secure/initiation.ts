import type { NodeId } from '../identity/identity.ts';
import { Packet } from '../../platform/packet.ts';
import { concat, uintBytes } from '../../util/bytes.ts';
import { decode, encode } from '../../util/cbor.ts';
import { TokenBucket } from '../../util/token-bucket.ts';
import { commonVersion, describeMismatch } from '../../util/version.ts';
import { NO_PSK, type Credentials } from './credentials.ts';
import {
  COOKIE_BYTES,
  Frame,
  REFUSALS,
  Refusal,
  Versions,
  Welcome,
  type RefusalCode,
  type ReturnPath,
} from './frames.ts';
import { initiationMac } from './handshake-limiter.ts';
import type { SecureLayer, Slot } from './layer.ts';
import { initiate, type InitiatorState, type Split } from './noise.ts';
import { TrafficKeys } from './traffic-keys.ts';

/** Anyone who saw the initiation can forge responses that cost a key agreement to reject. */
const RESPONSE_RATE = { perSecond: 5, burst: 10 };

export interface Outcome<P extends ReturnPath> {
  onKeys(keys: TrafficKeys, path: P): void;
  onRefused(reason: string): void;
}

/** One handshake that this node began. It may be sent many times, and over several paths. */
export class Initiation<P extends ReturnPath> implements Slot<P> {
  readonly createdAt: number;
  private readonly offer: Welcome;
  private readonly noise: InitiatorState | undefined;
  private readonly responses: TokenBucket;
  private cookie: Uint8Array = new Uint8Array(COOKIE_BYTES);

  constructor(
    private readonly layer: SecureLayer<P>,
    private readonly peer: NodeId,
    private readonly credentials: Credentials | undefined,
    private readonly outcome: Outcome<P>,
  ) {
    const { platform } = layer.runtime;
    this.createdAt = platform.now();
    this.offer = layer.localParameters(peer);
    this.responses = new TokenBucket(platform, RESPONSE_RATE);
    const hello = {
      ...this.offer,
      ...(credentials && { token: credentials.token }),
      ...(credentials?.user !== undefined && { user: credentials.user }),
    };
    this.noise = initiate(layer.noise, layer.ephemeralKey(), peer.key, encode(hello));
    layer.slots.set(this.offer.index, this);
  }

  send(path: P): void {
    if (!this.noise) return this.outcome.onRefused('its public key is unusable');
    const body = concat([Frame.Initiation], uintBytes(this.offer.index, 4), this.noise.message);
    const mac = initiationMac(this.layer.noise.crypto, this.peer, body);
    path.send([Packet.of(body, mac, this.cookie)]);
  }

  cancel(): void {
    if (this.isOpen) this.layer.slots.delete(this.offer.index);
  }

  onCookie(cookie: Uint8Array, path: P): void {
    if (cookie.length !== COOKIE_BYTES || !this.responses.take()) return;
    this.cookie = new Uint8Array(cookie);
    this.send(path);
  }

  onResponse(message: Uint8Array, path: P): void {
    const { agreements, runtime } = this.layer;
    if (agreements.backlogOf(this) >= RESPONSE_RATE.burst || !this.responses.take()) return;
    // Copied, because it may have to wait, and the packet's buffer be reused.
    const copy = new Uint8Array(message);
    agreements.enqueue(
      this,
      runtime.scope.guard(() => this.readResponse(copy, path)),
    );
  }

  private get isOpen(): boolean {
    return this.layer.slots.get(this.offer.index) === this;
  }

  private readResponse(message: Uint8Array, path: P): void {
    if (!this.noise || !this.isOpen) return;
    // A responder that refuses, or that lists this node's key, answers without the password.
    const proved = this.credentials && this.noise.readResponse(message, this.credentials.psk);
    const response = proved ?? this.noise.readResponse(message, NO_PSK);
    if (!response) return;
    const result = this.conclude(response.payload, response.split, proved !== undefined, path);
    if (typeof result === 'string') this.outcome.onRefused(result);
    else this.outcome.onKeys(result, path);
  }

  private conclude(
    payload: Uint8Array,
    split: Split,
    knowsPassword: boolean,
    path: P,
  ): TrafficKeys | string {
    const { runtime, policy } = this.layer;
    const versions = decode(Versions, payload);
    if (versions && commonVersion(runtime.protocol, versions) === undefined) {
      return describeMismatch(runtime.protocol, versions);
    }
    const code = decode(Refusal, payload)?.refused;
    if (code !== undefined) {
      return `refused: ${Object.hasOwn(REFUSALS, code) ? REFUSALS[code as RefusalCode] : code}`;
    }
    if (this.credentials?.isMutual && !knowsPassword) return 'it does not know the beacon password';
    const welcome = decode(Welcome, payload);
    if (!welcome) return 'its answer is malformed';
    runtime.twins.onHandshake(this.peer, welcome, this.createdAt, policy.sourceOf(path));
    return new TrafficKeys(runtime, split, this.offer, welcome, true);
  }
}
