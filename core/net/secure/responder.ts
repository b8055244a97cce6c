/**
 * Answers initiations. There are no timestamps to tell a replay by, since routers boot into 1970.
 * Instead an initiation changes nothing: its keys wait aside until data sealed with them arrives,
 * which only the live initiator can make.
 */
import { NodeId } from '../identity/identity.ts';
import type { Counter } from '../../kernel/counters.ts';
import { Packet } from '../../platform/packet.ts';
import type { Cancel } from '../../util/clock.ts';
import { concat, mapKey } from '../../util/bytes.ts';
import { decode, encode } from '../../util/cbor.ts';
import { largestShare, type Source } from '../../util/fair-share.ts';
import { commonVersion, describeMismatch } from '../../util/version.ts';
import { NO_PSK } from './credentials.ts';
import {
  COOKIE_BYTES,
  Frame,
  Hello,
  INDEX_OFFSET,
  MAC_BYTES,
  PREFIX_BYTES,
  REFUSALS,
  Versions,
  type RefusalCode,
  type Way,
} from './frames.ts';
import { Gate } from './handshake-limiter.ts';
import type { SecureLayer } from './layer.ts';
import { readInitiation } from './noise.ts';
import { TrafficKeys } from './traffic-keys.ts';

const MAX_PENDING = 512;
const MAX_PENDING_PER_PEER = 4;
const PENDING_MS = 20_000;

interface Pending {
  /** The initiation's MAC, by which a repeat of it is known. */
  readonly id: string;
  readonly peer: NodeId;
  readonly source: Source;
  readonly keys: TrafficKeys;
  readonly response: Uint8Array;
  readonly cancelExpiry: Cancel;
}

export class Responder<W extends Way> {
  private readonly pending = new Map<string, Pending>();
  private readonly gate: Gate;
  private readonly counts: Record<'ignored' | 'cookies' | 'refused', Counter>;
  private lastRefusal = '';

  constructor(private readonly layer: SecureLayer<W>) {
    const { runtime, policy } = layer;
    this.gate = new Gate(runtime);
    this.counts = {
      ignored: runtime.counters.get(`${policy.name}.initiations_ignored`),
      cookies: runtime.counters.get(`${policy.name}.cookies_sent`),
      refused: runtime.counters.get(`${policy.name}.initiations_refused`),
    };
    runtime.scope.defer(() => this.pending.forEach((pending) => this.drop(pending)));
  }

  receive(packet: Packet, way: W): void {
    const macStart = packet.length - MAC_BYTES - COOKIE_BYTES;
    if (macStart < PREFIX_BYTES) return this.counts.ignored.add();
    const lent = packet.view();
    const mac = lent.subarray(macStart, -COOKIE_BYTES);
    if (!this.gate.isForThisNode(lent.subarray(0, macStart), mac)) return this.counts.ignored.add();

    // The handshake may have to wait for its turn.
    const frame = new Uint8Array(lent);
    const reply = (type: number, content: Uint8Array): void => {
      const prefix = concat([type], frame.subarray(INDEX_OFFSET, PREFIX_BYTES));
      // The way may be spoofed: never amplify.
      if (prefix.length + content.length <= frame.length) way.send([Packet.of(prefix, content)]);
    };
    const id = mapKey(mac);
    const repeated = this.pending.get(id);
    if (repeated) return reply(Frame.Response, repeated.response);

    const source = (): Source => this.layer.policy.sourceOf(way);
    const verdict = this.gate.pass(frame.subarray(-COOKIE_BYTES), way, source, () => {
      const message = frame.subarray(PREFIX_BYTES, macStart);
      const response = this.pending.get(id)?.response ?? this.answer(id, message, way);
      if (response) reply(Frame.Response, response);
      else this.counts.ignored.add();
    });
    if (verdict === 'busy') {
      this.counts.ignored.add();
    } else if (verdict !== 'passed') {
      this.counts.cookies.add();
      reply(Frame.Cookie, verdict);
    }
  }

  private answer(id: string, message: Uint8Array, way: W): Uint8Array | undefined {
    const { layer } = this;
    const { platform, protocol, identity } = layer.runtime;
    const initiation = readInitiation(layer.noise, message);
    if (!initiation) return undefined;
    const peer = NodeId.fromKey(platform.crypto, initiation.initiatorKey);
    const versions = decode(Versions, initiation.payload);
    if (!peer || !versions) return undefined;

    const refuse = (code: RefusalCode, reason: string = REFUSALS[code]): Uint8Array => {
      this.counts.refused.add();
      // A refused peer keeps retrying; once is enough for the log.
      const line = `refused ${layer.policy.nameInLog(peer, way)}: ${reason}`;
      if (line !== this.lastRefusal) layer.policy.log.warn(line);
      this.lastRefusal = line;
      const refusal = encode({ ...protocol, refused: code });
      return initiation.respond(layer.ephemeralKey(), NO_PSK, refusal).message;
    };
    if (commonVersion(protocol, versions) === undefined) {
      return refuse('version', describeMismatch(protocol, versions));
    }
    if (peer.address === identity.id.address) return refuse('twin');
    const hello = decode(Hello, initiation.payload);
    if (!hello) return undefined;
    const psk = layer.policy.admit(peer, hello, way);
    if (typeof psk === 'string') return refuse(psk);

    const welcome = layer.proposeTerms(peer);
    const response = initiation.respond(layer.ephemeralKey(), psk, encode(welcome));
    const keys = new TrafficKeys(layer.runtime, response.split, welcome, hello, false);
    const source = layer.policy.sourceOf(way);
    this.awaitProof({ id, peer, source, keys, response: response.message }, hello, way);
    return response.message;
  }

  private awaitProof(offer: Omit<Pending, 'cancelExpiry'>, hello: Hello, origin: W): void {
    const { layer } = this;
    const { id, peer, source, keys } = offer;
    const cancelExpiry = layer.runtime.scope.after(PENDING_MS, () => this.drop(pending));
    const pending = { ...offer, cancelExpiry };
    this.pending.set(id, pending);

    layer.slots.set(keys.localIndex, {
      keys,
      onData: (packets, way) => {
        const holder = layer.policy.accept(peer, hello, origin);
        if (!holder) return this.drop(pending);
        cancelExpiry();
        this.pending.delete(id);
        layer.runtime.twins.onHandshake(peer, hello, keys.createdAt, source);
        holder.adopt(keys, way);
        layer.slots.get(keys.localIndex)?.onData?.(packets, way);
      },
    });
    this.enforceLimits(peer);
  }

  /** The largest share gives way, so replays from one place do not displace the live initiator. */
  private enforceLimits(peer: NodeId): void {
    const all = [...this.pending.values()];
    const own = all.filter((pending) => pending.peer.address === peer.address);
    const isOverOwnLimit = own.length > MAX_PENDING_PER_PEER;
    if (!isOverOwnLimit && all.length <= MAX_PENDING) return;
    const [oldest] = largestShare(isOverOwnLimit ? own : all, ({ source }) => source);
    this.drop(oldest);
  }

  private drop(pending: Pending): void {
    pending.cancelExpiry();
    this.pending.delete(pending.id);
    this.layer.discard(pending.keys);
  }
}
