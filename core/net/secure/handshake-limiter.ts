/**
 * Decides which initiations are worth a key agreement. In rising order of cost:
 *
 * 1. A MAC shows that the sender knows this node's public key. Without it, a frame gets no answer
 *    and spends no budget.
 * 2. Under load, a cookie shows that the sender also receives at its address.
 * 3. Those with a cookie take turns, by where they come from.
 */
import type { NodeId } from '../identity/identity.ts';
import { FairScheduler, runCharged } from './fair-scheduler.ts';
import type { Runtime } from '../runtime.ts';
import type { Crypto } from '../../platform/platform.ts';
import { concat, equalBytes, uintBytes, utf8 } from '../../util/bytes.ts';
import type { Source } from '../../util/fair-share.ts';
import { KeyedBuckets, TokenBucket } from '../../util/token-bucket.ts';
import { COOKIE_BYTES, MAC_BYTES, type ReturnPath } from './frames.ts';

const WITHOUT_COOKIE = { perSecond: 20, burst: 64 };
const WITH_COOKIE = { perSecond: 200, burst: 400 };
const WITH_COOKIE_PER_ADDRESS = { perSecond: 20, burst: 40 };
const COOKIE_PERIOD_MS = 120_000;
const MAC_LABEL = utf8('weft mac');

export function initiationMac(crypto: Crypto, responder: NodeId, body: Uint8Array): Uint8Array {
  return crypto.hmacSha256(concat(MAC_LABEL, responder.key), body).subarray(0, MAC_BYTES);
}

export class HandshakeLimiter {
  private readonly withoutCookie: TokenBucket;
  private readonly addresses: KeyedBuckets;
  private readonly withCookie: FairScheduler;
  private readonly cookieSecret: Uint8Array;

  constructor(private readonly runtime: Runtime) {
    const { platform, scope } = runtime;
    this.withoutCookie = new TokenBucket(platform, WITHOUT_COOKIE);
    this.addresses = new KeyedBuckets(platform, WITH_COOKIE_PER_ADDRESS);
    this.withCookie = new FairScheduler(platform, scope, WITH_COOKIE);
    this.cookieSecret = platform.randomBytes(32);
  }

  isForThisNode(body: Uint8Array, mac: Uint8Array): boolean {
    const { platform, identity } = this.runtime;
    return equalBytes(mac, initiationMac(platform.crypto, identity.id, body));
  }

  /**
   * Runs `handshake`, now or in its turn, or returns the cookie that the sender must echo first.
   * "busy" means that one initiation was dropped.
   */
  pass(
    cookie: Uint8Array,
    path: ReturnPath,
    source: () => Source,
    handshake: () => void,
  ): 'passed' | 'busy' | Uint8Array {
    if (this.withoutCookie.take()) {
      runCharged(this.runtime.platform, this.withoutCookie, handshake);
      return 'passed';
    }
    const expected = this.cookieFor(path);
    if (!equalBytes(cookie, expected)) return expected;
    if (!this.addresses.take(path.name)) return 'busy';
    return this.withCookie.submit(source(), handshake, path.name) ? 'passed' : 'busy';
  }

  private cookieFor(path: ReturnPath): Uint8Array {
    const { platform } = this.runtime;
    const period = uintBytes(Math.floor(platform.now() / COOKIE_PERIOD_MS), 4);
    const mac = platform.crypto.hmacSha256(this.cookieSecret, concat(period, utf8(path.name)));
    return mac.subarray(0, COOKIE_BYTES);
  }
}
