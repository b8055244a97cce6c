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
  type Way,
} from './frames.ts';
import { initiationMac } from './handshake-limiter.ts';
import type { SecureLayer, Slot } from './layer.ts';
import { initiate, type Initiated, type Split } from './noise.ts';
import { TrafficKeys } from './traffic-keys.ts';

/** Anyone who saw the initiation can send answers that cost a key agreement to reject. */
const ANSWERS_TRIED = { perSecond: 5, burst: 10 };

export interface Outcome<W extends Way> {
  onKeys(keys: TrafficKeys, way: W): void;
  onRefused(reason: string): void;
}

/** One handshake that this node began. It may be sent many times, and by several ways. */
export class Initiation<W extends Way> implements Slot<W> {
  readonly createdAt: number;
  private readonly terms: Welcome;
  private readonly noise: Initiated | undefined;
  private readonly answers: TokenBucket;
  private cookie: Uint8Array = new Uint8Array(COOKIE_BYTES);

  constructor(
    private readonly layer: SecureLayer<W>,
    private readonly peer: NodeId,
    private readonly credentials: Credentials | undefined,
    private readonly outcome: Outcome<W>,
  ) {
    const { platform } = layer.runtime;
    this.createdAt = platform.now();
    this.terms = layer.proposeTerms(peer);
    this.answers = new TokenBucket(platform, ANSWERS_TRIED);
    const hello = {
      ...this.terms,
      ...(credentials && { token: credentials.token }),
      ...(credentials?.user !== undefined && { user: credentials.user }),
    };
    this.noise = initiate(layer.noise, layer.ephemeralKey(), peer.key, encode(hello));
    layer.slots.set(this.terms.index, this);
  }

  send(way: W): void {
    if (!this.noise) return this.outcome.onRefused('its public key is unusable');
    const body = concat([Frame.Initiation], uintBytes(this.terms.index, 4), this.noise.message);
    const mac = initiationMac(this.layer.noise.crypto, this.peer, body);
    way.send([Packet.of(body, mac, this.cookie)]);
  }

  cancel(): void {
    if (this.layer.slots.get(this.terms.index) === this) this.layer.slots.delete(this.terms.index);
  }

  onCookie(cookie: Uint8Array, way: W): void {
    if (cookie.length !== COOKIE_BYTES || !this.answers.take()) return;
    this.cookie = new Uint8Array(cookie);
    this.send(way);
  }

  onResponse(message: Uint8Array, way: W): void {
    if (!this.noise || !this.answers.take()) return;
    // A responder that refuses, or that lists this node's key, answers without the password.
    const proved = this.credentials && this.noise.readResponse(message, this.credentials.psk);
    const response = proved ?? this.noise.readResponse(message, NO_PSK);
    if (!response) return;
    const result = this.conclude(response.payload, response.split, proved !== undefined, way);
    if (typeof result === 'string') this.outcome.onRefused(result);
    else this.outcome.onKeys(result, way);
  }

  private conclude(
    payload: Uint8Array,
    split: Split,
    knowsPassword: boolean,
    way: W,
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
    if (this.credentials?.isMutual && !knowsPassword) return "it does not know the site's password";
    const welcome = decode(Welcome, payload);
    if (!welcome) return 'its answer is malformed';
    runtime.twins.onHandshake(this.peer, welcome, this.createdAt, policy.sourceOf(way));
    return new TrafficKeys(runtime, split, this.terms, welcome, true);
  }
}
