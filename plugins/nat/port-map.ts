import {
  ScopeClosed,
  field,
  formatHostPort,
  messageOf,
  utf8,
  type HostPort,
  type PluginProblem,
  type Scope,
} from '../../core/index.ts';
import type { UdpService } from '../udp/manifest.ts';
import { isBehindNat, nearestFirst } from './addresses.ts';
import { ANY_HOST, Gateway } from './gateway.ts';
import { MappingLease, type Protocols } from './lease.ts';
import type { Context } from './manifest.ts';
import { NONCE_BYTES, mapByPcp } from './pcp.ts';
import { mapByPmp } from './pmp.ts';
import { mapByUpnp } from './upnp.ts';

const POLL_MS = 2000;
const NONCE_SECRET = { version: 1, schema: field.bytes(32) };

const PCP = ['pcp', mapByPcp] as const;
const PMP = ['pmp', mapByPmp] as const;
const UPNP = ['upnp', mapByUpnp] as const;
const PROTOCOLS = { auto: [PCP, PMP, UPNP], pcp: [PCP, PMP], pmp: [PMP], upnp: [UPNP] };

/** The gateway to ask, and the listener whose port is to be mapped. */
interface Target {
  readonly gateway: string;
  readonly listener: HostPort;
}

/** Keeps the UDP port mapped, as the default gateway and the listening addresses change. */
export class PortMap {
  private current?: { readonly key: string; readonly scope: Scope; readonly lease: MappingLease };
  private setupProblem?: PluginProblem;
  private secret?: Uint8Array;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    private readonly udp: UdpService,
  ) {
    const wanted = context.options.map_port;
    if (wanted === 'off') return;
    const follow = (): void => this.follow(PROTOCOLS[wanted]);
    scope.after(0, follow);
    scope.every(POLL_MS, follow);
  }

  /** The mapping's external address. Behind a second NAT, only hosts inside that NAT can use it. */
  get forwarded(): HostPort | undefined {
    const mapping = this.current?.lease.mapping;
    return mapping && { host: mapping.host, port: mapping.port };
  }

  /** Where the Internet reaches this node. */
  get mapped(): HostPort | undefined {
    const { forwarded } = this;
    return forwarded && !isBehindNat(forwarded.host) ? forwarded : undefined;
  }

  get problem(): PluginProblem | undefined {
    const { forwarded } = this;
    const error = this.current?.lease.error;
    if (error) {
      const remedy = 'turn on PCP, NAT-PMP or UPnP at the gateway, or forward the port by hand';
      return { detail: error, remedy };
    }
    if (!forwarded || this.mapped) return this.setupProblem;
    return {
      detail: `the gateway forwards ${formatHostPort(forwarded)}, which is not public: it is behind another NAT`,
      remedy:
        'forward that port at the outer NAT too, or peer with a node that has a public address',
    };
  }

  private follow(protocols: Protocols): void {
    const target = this.findTarget();
    const key = JSON.stringify(target);
    if (key === this.current?.key) return;
    this.current?.scope.close();
    this.current = undefined;
    if ('remedy' in target) return this.reportSetupProblem(target);

    const { context } = this;
    const scope = this.scope.child();
    const { gateway: host, listener } = target;
    const gateway = new Gateway(context, scope, host, listener.host, this.nonceFor(host));
    const lease = new MappingLease(scope, context.log, gateway, listener.port, protocols);
    this.current = { key, scope, lease };
    lease.start().then(
      () => (this.setupProblem = undefined),
      (error: unknown) => {
        if (error instanceof ScopeClosed) return;
        scope.close();
        this.current = undefined;
        this.reportSetupProblem({ detail: messageOf(error), remedy: 'check udp.listen' });
      },
    );
  }

  private reportSetupProblem(problem: PluginProblem): void {
    if (problem.detail !== this.setupProblem?.detail) {
      this.context.log.warn(`no port is mapped: ${problem.detail}`);
    }
    this.setupProblem = problem;
  }

  private findTarget(): Target | PluginProblem {
    const { context } = this;
    const gateway = context.options.gateway ?? context.use('network').defaultGateway();
    if (!gateway) return { detail: 'there is no default gateway', remedy: 'set nat.gateway' };

    const listeners = this.udp.listeners();
    const hosts = listeners.map(({ host }) => host);
    const host = hosts.includes(ANY_HOST) ? ANY_HOST : nearestFirst(gateway, hosts).at(0);
    const listener = listeners.find((one) => one.host === host);
    if (listener) return { gateway, listener };
    return { detail: 'the plugin udp does not listen on IPv4', remedy: 'check udp.listen' };
  }

  /** A PCP gateway lets only the same nonce renew a mapping, so it must outlast a crash. */
  private nonceFor(gateway: string): Uint8Array {
    const [crypto, state] = [this.context.use('crypto'), this.context.use('state')];
    this.secret ??= state.load(NONCE_SECRET);
    if (!this.secret) {
      this.secret = crypto.randomBytes(32);
      try {
        state.save(NONCE_SECRET, this.secret);
      } catch (error) {
        this.context.log.warn(messageOf(error));
      }
    }
    return crypto.hmacSha256(this.secret, utf8(gateway)).subarray(0, NONCE_BYTES);
  }
}
