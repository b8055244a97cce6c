import {
  Backoff,
  ScopeClosed,
  formatHostPort,
  ipFamily,
  messageOf,
  type HostPort,
  type Scope,
} from '../../core/index.ts';
import type { UdpService } from '../udp/manifest.ts';
import { Gateway, type Mapping } from './gateway.ts';
import type { Context } from './outside.ts';
import { mapByPmp } from './pmp.ts';
import { mapByUpnp } from './upnp.ts';

/** Short, because a mapping is left to run out when the node stops. */
const LEASE_SECONDS = 600;
const LEAST_RENEWAL_MS = 10_000;
const RETRY_MS = { first: 2000, last: 300_000, growth: 2 };
const METHODS = { pmp: mapByPmp, upnp: mapByUpnp };

/** Keeps the gateway forwarding the UDP port to this node. */
export class PortMap {
  mapped?: HostPort;
  problem?: string;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    private readonly udp: UdpService,
  ) {
    if (context.options.map_port !== 'off') scope.spawn(() => this.keepUp());
  }

  private async keepUp(): Promise<void> {
    const { log } = this.context;
    const retry = new Backoff(RETRY_MS);
    this.problem = 'asking the gateway';
    for (;;) {
      let waitMs: number;
      try {
        const { seconds, ...mapped } = await this.scope.within(this.map());
        if (this.problem) log.info(`the gateway forwards ${formatHostPort(mapped)} to this node`);
        [this.mapped, this.problem] = [mapped, undefined];
        waitMs = Math.max(LEAST_RENEWAL_MS, (Math.min(seconds, LEASE_SECONDS) * 1000) / 2);
        retry.reset();
      } catch (error) {
        if (error instanceof ScopeClosed) throw error;
        if (this.problem !== messageOf(error)) log.warn(`no port is mapped: ${messageOf(error)}`);
        [this.mapped, this.problem] = [undefined, messageOf(error)];
        waitMs = retry.next();
      }
      await this.scope.sleep(waitMs);
    }
  }

  private async map(): Promise<Mapping> {
    const { map_port: wanted, gateway: named } = this.context.options;
    const network = this.context.use('network');
    const host = named ?? network.defaultGateway();
    const port = this.udp.listeners().find((listener) => ipFamily(listener.host) === 4)?.port;
    if (!host) throw new Error('there is no default gateway; set nat.gateway');
    if (!port) throw new Error('the plugin udp does not listen on IPv4');

    const problems: string[] = [];
    for (const [name, map] of Object.entries(METHODS)) {
      if (wanted !== name && wanted !== 'auto') continue;
      try {
        return await map(new Gateway(network, this.scope, host), port, LEASE_SECONDS);
      } catch (error) {
        if (error instanceof ScopeClosed) throw error;
        problems.push(`${name}: ${messageOf(error)}`);
      }
    }
    throw new Error(problems.join('; '));
  }
}
