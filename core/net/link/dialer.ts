import { messageOf } from '../../util/errors.ts';
import { Alarm, type Scope } from '../../kernel/scope.ts';
import type { Platform } from '../../platform/platform.ts';
import { Backoff } from '../../util/backoff.ts';
import { interleaveFamilies } from '../../util/host-port.ts';
import type { Endpoint } from './communicator.ts';
import type { Link } from './link.ts';

const RETRY_MS = { first: 80, last: 10_000, growth: 1.3 };
/** A name is looked up again when its answer is this old, for as long as the address does not work. */
const RESOLVED_FOR_MS = 2000;
/** A name's endpoints are called a few at a time, until the round has reached them all. */
const CALLS_AT_ONCE = 4;
/** RFC 8305's Connection Attempt Delay. */
const NEXT_CALLS_MS = 250;
/** A link that is up makes a path for each call, and has room for few. */
const NEXT_SPARE_PATH_MS = 500;
/** By then, silence is worth reporting. */
const COMPLAIN_AFTER_MS = 3000;
/** An address that ignores the keys of a link that is up may be a twin's, which a handshake shows. */
const ASK_FOR_TWIN_MS = { first: 10_000, last: 600_000, growth: 1.5 };

export interface Dialling {
  resolve(address: string): Promise<Endpoint[]>;
  onProblem(problem: string): void;
}

/** Calls one address of a peer whenever that gives no path, for ever. */
export class Dialer {
  /** Why it gives none. */
  problem?: string;
  endpoints: Endpoint[] = [];
  /** Those that this round has yet to call. */
  private uncalled: Endpoint[] = [];
  private readonly alarm: Alarm;
  private readonly askForTwin = new Backoff(ASK_FOR_TWIN_MS);
  private resolvedAt = -Infinity;
  private isResolving = false;
  private isAskingForTwin = false;
  private delayMs = RETRY_MS.first;
  private beganAt = 0;

  constructor(
    private readonly platform: Platform,
    readonly scope: Scope,
    private readonly link: Link,
    readonly address: string,
    private readonly dialling: Dialling,
  ) {
    this.alarm = new Alarm(scope, () => this.attempt());
    this.restart();
  }

  /** Starts over at the fastest pace. */
  restart(afterMs = 0): void {
    this.delayMs = RETRY_MS.first;
    this.beganAt = this.platform.now();
    this.askForTwin.restart(this.beganAt);
    this.resolvedAt = -Infinity;
    this.alarm.set(afterMs);
  }

  /** Starts, if it was at rest. */
  wake(afterMs: number): void {
    if (!this.alarm.isSet) this.restart(afterMs);
  }

  /** Spare paths are not worth their probes on a metered link. */
  private get isServed(): boolean {
    const { isUp, paths } = this.link;
    return (isUp && paths.isQuiet) || this.endpoints.some((endpoint) => paths.find(endpoint)?.isUp);
  }

  private attempt(): void {
    if (this.isServed) {
      this.problem = undefined;
      this.uncalled = [];
      return;
    }
    const now = this.platform.now();
    this.alarm.set(this.delayMs * (0.75 + this.platform.random() / 2));

    if (now - this.beganAt > COMPLAIN_AFTER_MS && this.problem === undefined) {
      this.problem = 'no answer; check its address, its public key and the firewalls';
      if (!this.link.isUp && this.link.problem === undefined) this.dialling.onProblem(this.problem);
    }
    if (this.uncalled.length > 0) return this.call();

    this.delayMs = Math.min(RETRY_MS.last, this.delayMs * RETRY_MS.growth);
    if (this.isResolving || this.areEndpointsFresh(now)) this.call();
    else this.scope.spawn(() => this.resolveAndCall());
  }

  /** A new connection is good for as long as it stays open, however slow its handshake. */
  private areEndpointsFresh(now: number): boolean {
    const open = this.endpoints.filter(({ isOpen }) => isOpen);
    const lifetime = open.some(({ connection }) => connection) ? Infinity : RESOLVED_FOR_MS;
    return open.length > 0 && now - this.resolvedAt < lifetime;
  }

  private async resolveAndCall(): Promise<void> {
    this.isResolving = true;
    try {
      this.take(await this.scope.within(this.dialling.resolve(this.address)));
    } catch (error) {
      if (this.scope.closed) return;
      // The last known endpoints stay: the peer may outlast its name server.
      this.problem = messageOf(error);
      if (!this.link.isUp) this.dialling.onProblem(this.problem);
      if (this.endpoints.some(({ connection }) => !connection)) {
        this.resolvedAt = this.platform.now();
      }
    } finally {
      this.isResolving = false;
    }
    this.call();
  }

  private take(found: Endpoint[]): void {
    const kept = this.isServed ? this.endpoints : interleaveFamilies(found, ({ origin }) => origin);
    for (const endpoint of [...this.endpoints, ...found]) {
      if (!kept.includes(endpoint)) endpoint.connection?.close();
    }
    this.endpoints = kept;
    this.resolvedAt = this.platform.now();
    if (!this.problem?.startsWith('no answer')) this.problem = undefined;
  }

  private call(): void {
    if (this.isServed) return;
    const { link } = this;
    if (this.uncalled.length === 0) {
      this.uncalled = [...this.endpoints];
      this.isAskingForTwin = link.isUp && this.askForTwin.isDue(this.platform.now());
    }
    const isSparing = link.isUp && this.endpoints.length > CALLS_AT_ONCE;
    const due = this.uncalled.splice(0, isSparing ? 1 : CALLS_AT_ONCE);
    if (this.uncalled.length > 0) this.alarm.set(isSparing ? NEXT_SPARE_PATH_MS : NEXT_CALLS_MS);
    for (const endpoint of due.filter(({ isOpen }) => isOpen)) {
      link.call(endpoint);
      if (this.isAskingForTwin) link.keyring.initiate(endpoint);
    }
  }
}
