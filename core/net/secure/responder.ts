/**
 * Answers initiations. There are no timestamps to detect a replay by, since routers boot into 1970.
 * Instead an initiation changes nothing: its keys stay pending until data sealed with them arrives
 * (key confirmation), which only the live initiator can send.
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
  type ReturnPath,
} from './frames.ts';
import { HandshakeLimiter } from './handshake-limiter.ts';
import type { SecureLayer } from './layer.ts';
import { readInitiation } from './noise.ts';
import { TrafficKeys } from './traffic-keys.ts';

const MAX_PENDING = { usual: 512, small: 64 };
const MAX_PENDING_PER_PEER = 4;
const PENDING_MS = 20_000;

interface Pending {
  /** The initiation's MAC, by which a retransmission is recognised. */
  readonly id: string;
  readonly peer: NodeId;
  readonly source: Source;
  readonly keys: TrafficKeys;
  readonly response: Uint8Array;
  readonly cancelExpiry: Cancel;
}

export class Responder<P extends ReturnPath> {
  private readonly pending = new Map<string, Pending>();
  private readonly limiter: HandshakeLimiter;
  private readonly counts: Record<'ignored' | 'cookies' | 'refused', Counter>;
  private lastRefusal = '';

  constructor(private readonly layer: SecureLayer<P>) {
    const { runtime, policy } = layer;
    this.limiter = new HandshakeLimiter(runtime);
    this.counts = {
      ignored: runtime.counters.get(`${policy.name}.initiations_ignored`),
      cookies: runtime.counters.get(`${policy.name}.cookies_sent`),
      refused: runtime.counters.get(`${policy.name}.initiations_refused`),
    };
    runtime.scope.defer(() => this.pending.forEach((pending) => this.drop(pending)));
  }

  receive(packet: Packet, path: P): void {
    const macStart = packet.length - MAC_BYTES - COOKIE_BYTES;
    if (macStart < PREFIX_BYTES) return this.counts.ignored.add();
    const view = packet.view();
    const body = view.subarray(0, macStart);
    const mac = view.subarray(macStart, -COOKIE_BYTES);
    if (!this.limiter.isForThisNode(body, mac)) return this.counts.ignored.add();

    // Copied, because the handshake may be queued and the packet's buffer reused.
    const frame = new Uint8Array(view);
    const reply = (type: number, content: Uint8Array): void => {
      const prefix = concat([type], frame.subarray(INDEX_OFFSET, PREFIX_BYTES));
      // The source address may be spoofed, so never amplify.
      if (prefix.length + content.length <= frame.length) path.send([Packet.of(prefix, content)]);
    };
    const id = mapKey(mac);
    const repeated = this.pending.get(id);
    if (repeated) return reply(Frame.Response, repeated.response);

    const source = (): Source => this.layer.policy.sourceOf(path);
    const verdict = this.limiter.pass(frame.subarray(-COOKIE_BYTES), path, source, () => {
      const message = frame.subarray(PREFIX_BYTES, macStart);
      const response = this.pending.get(id)?.response ?? this.answer(id, message, path);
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

  private answer(id: string, message: Uint8Array, path: P): Uint8Array | undefined {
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
      const line = `refused ${layer.policy.nameInLog(peer, path)}: ${reason}`;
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
    const psk = layer.policy.admit(peer, hello, path);
    if (typeof psk === 'string') return refuse(psk);

    const welcome = layer.localParameters(peer);
    const response = initiation.respond(layer.ephemeralKey(), psk, encode(welcome));
    const keys = new TrafficKeys(layer.runtime, response.split, welcome, hello, false);
    const source = layer.policy.sourceOf(path);
    this.awaitConfirmation({ id, peer, source, keys, response: response.message }, hello, path);
    return response.message;
  }

  private awaitConfirmation(offer: Omit<Pending, 'cancelExpiry'>, hello: Hello, origin: P): void {
    const { layer } = this;
    const { id, peer, source, keys } = offer;
    const cancelExpiry = layer.runtime.scope.after(PENDING_MS, () => this.drop(pending));
    const pending = { ...offer, cancelExpiry };
    this.pending.set(id, pending);

    layer.slots.set(keys.localIndex, {
      keys,
      onData: (packets, path) => {
        const keyring = layer.policy.accept(peer, hello, origin);
        if (!keyring) return this.drop(pending);
        cancelExpiry();
        this.pending.delete(id);
        layer.runtime.twins.onHandshake(peer, hello, keys.createdAt, source);
        keyring.adopt(keys, path);
        layer.slots.get(keys.localIndex)?.onData?.(packets, path);
      },
    });
    this.enforceLimits(peer);
  }

  /** Evicts from the largest share, so replays from one place cannot displace a live initiator. */
  private enforceLimits(peer: NodeId): void {
    const all = [...this.pending.values()];
    const own = all.filter((pending) => pending.peer.address === peer.address);
    const isOverOwnLimit = own.length > MAX_PENDING_PER_PEER;
    const { hasSmallTables } = this.layer.runtime.platform;
    const capacity = hasSmallTables ? MAX_PENDING.small : MAX_PENDING.usual;
    if (!isOverOwnLimit && all.length <= capacity) return;
    const [oldest] = largestShare(isOverOwnLimit ? own : all, ({ source }) => source);
    this.drop(oldest);
  }

  private drop(pending: Pending): void {
    pending.cancelExpiry();
    this.pending.delete(pending.id);
    this.layer.discard(pending.keys);
  }
}
