import {
  Timer,
  Backoff,
  ScopeClosed,
  formatHostPort,
  messageOf,
  type Logger,
  type Scope,
} from '../../core/index.ts';
import type { Gateway, Mapping, MappingProtocol } from './gateway.ts';

/** Short, because a node that is killed leaves its mapping to run out. */
const LEASE_SECONDS = 600;
const MIN_RENEWAL_MS = 2000;
const CHECK_MS = 30_000;
const RETRY_MS = { first: 2000, last: 60_000, growth: 2 };
/** Where PCP and NAT-PMP gateways say that they have restarted, or have a new address. */
const ANNOUNCEMENTS = { host: '224.0.0.1', port: 5350 };
/** All clients receive an announcement, and must not renew at once (RFC 6887, section 14.1.3). */
const MAX_ANNOUNCEMENT_DELAY_MS = 5000;

export type Protocols = readonly (readonly [name: string, map: MappingProtocol])[];

/** Keeps one gateway forwarding one port, and deletes the mapping when the scope closes. */
export class MappingLease {
  /** Why the latest request failed. */
  error?: string;
  /** The last mapping is kept after a failed renewal, since the gateway may still have it. */
  private latest?: { readonly mapping: Mapping; readonly protocol: string };
  private renewAt = -Infinity;
  private isBusy = false;
  private readonly retry = new Backoff(RETRY_MS);
  private readonly nextStep: Timer;
  private readonly afterAnnouncement: Timer;

  constructor(
    private readonly scope: Scope,
    private readonly log: Logger,
    private readonly gateway: Gateway,
    private readonly port: number,
    private readonly protocols: Protocols,
  ) {
    this.nextStep = new Timer(scope, () => scope.spawn(() => this.step()));
    this.afterAnnouncement = new Timer(scope, () => this.renewNow());
  }

  get mapping(): Mapping | undefined {
    return this.error === undefined ? this.latest?.mapping : undefined;
  }

  async start(): Promise<void> {
    await this.gateway.open();
    // Cleanups run last to first, so this one still has the socket.
    this.scope.defer(() => this.latest?.mapping.release());
    this.nextStep.set(0);
    // Another program may have that port. The regular check then finds a restart, though later.
    await this.listenForAnnouncements().catch(ignoreUnlessClosed);
  }

  private async listenForAnnouncements(): Promise<void> {
    const { gateway } = this;
    await gateway.network.openUdp({
      ...ANNOUNCEMENTS,
      offload: false,
      onDrop: () => {},
      onPackets: (_packets, from) => {
        if (from.host !== gateway.host) return;
        this.afterAnnouncement.setIfIdle(gateway.random() * MAX_ANNOUNCEMENT_DELAY_MS);
      },
    });
  }

  private renewNow(): void {
    if (this.isBusy) return this.afterAnnouncement.set(MIN_RENEWAL_MS);
    this.renewAt = -Infinity;
    this.nextStep.set(0);
  }

  private async step(): Promise<void> {
    const { now } = this.gateway;
    this.isBusy = true;
    const isGood =
      now() < this.renewAt && (await this.mapping?.isIntact().catch(ignoreUnlessClosed));
    if (!isGood) await this.renew();
    this.isBusy = false;
    const untilRenewal = Math.max(0, this.renewAt - now());
    this.nextStep.set(this.mapping ? Math.min(CHECK_MS, untilRenewal) : this.retry.next());
  }

  private async renew(): Promise<void> {
    const { gateway, latest } = this;
    // What worked last is tried first.
    const rank = ([name]: Protocols[number]): number => (name === latest?.protocol ? 0 : 1);
    const errors: string[] = [];
    for (const [protocol, map] of [...this.protocols].sort((a, b) => rank(a) - rank(b))) {
      try {
        const mapping = await map(gateway, this.port, LEASE_SECONDS, latest?.mapping);
        if (mapping.port === 0) throw new Error(`${gateway.host} gave no port`);
        return this.hold(mapping, protocol);
      } catch (error) {
        if (error instanceof ScopeClosed) throw error;
        errors.push(`${protocol}: ${messageOf(error)}`);
      }
    }
    const error = errors.join('; ');
    if (error !== this.error) this.log.warn(`no port is mapped: ${error}`);
    this.error = error;
  }

  private hold(mapping: Mapping, protocol: string): void {
    const address = formatHostPort(mapping);
    if (!this.mapping || formatHostPort(this.mapping) !== address) {
      this.log.info(`the gateway forwards ${address} to this node, by ${protocol}`);
    }
    this.latest = { mapping, protocol };
    this.error = undefined;
    const lifetimeMs = Math.min(mapping.seconds, LEASE_SECONDS) * 1000;
    this.renewAt = this.gateway.now() + Math.max(MIN_RENEWAL_MS, lifetimeMs / 2);
    this.retry.reset();
  }
}

function ignoreUnlessClosed(error: unknown): undefined {
  if (error instanceof ScopeClosed) throw error;
  return undefined;
}
