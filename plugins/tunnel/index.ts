/** See docs/sites.md. */
import {
  Protocol,
  RequestFailed,
  anyHas,
  definePlugin,
  familiesIn,
  formatIp,
  ipFamily,
  parseIp,
  textsOf,
  type FlowCache,
  type Packet,
  type PluginProblem,
  type Prefix,
  type Remote,
  type RouteChange,
  type Subnet,
  type SystemChange,
} from '../../core/index.ts';
import { nft } from '../common/ip/nft.ts';
import { destinationOf, sourceOf } from '../common/ip/header.ts';
import { forEachIpRun, openIpDevice } from '../common/ip/device.ts';
import { SiteGuard } from './guard.ts';
import { manifest, sitesCommand, type Context, type SiteView } from './manifest.ts';
import { firstAddress, selectAccepted } from './selection.ts';
import { Site, advertisementTopic } from './site.ts';

class Tunnel {
  readonly sites = new Map<string, Site>();
  /** Sorted for longest-prefix match. */
  private routes: { network: Prefix; site: Site }[] = [];
  private flows?: FlowCache;
  private readonly setChanges: (changes: readonly SystemChange[]) => void;

  constructor(
    private readonly context: Context,
    private readonly guard: SiteGuard,
  ) {
    const { options, scope } = context;
    const system = context.use('system');
    for (const section of context.sections.site) {
      const site = new Site(context, section, () => this.reconcile());
      this.sites.set(site.address, site);
    }
    this.setChanges = system.want(scope);

    system.apply(scope, ruleset(options.device));
    this.carryPackets();
    const offered = [...this.sites.values()].flatMap(({ advertised }) => advertised.offer);
    for (const family of familiesIn(offered)) {
      system.apply(scope, { kind: 'forwarding', family });
    }
    // A LAN that comes up later may clash with a route, or give this node a source address.
    system.onChange(scope, () => this.reconcile());
    this.reconcile();
  }

  private carryPackets(): void {
    const mesh = this.context.use('mesh');
    const refused = this.context.counter('dropped_not_allowed');
    const device = openIpDevice(this.context, this.context.options.device, (run) => {
      const site = this.receiverOf(run[0]);
      if (!site) return refused.add(run.length);
      const isAllowed = (sample: Packet): boolean => this.receiverOf(sample) === site;
      this.flows?.addOutbound(run[0], site.address, { isAllowed });
      mesh.send(site.address, Protocol.Site, run);
    });
    this.flows = mesh.cacheFlows(device, {
      outboundProtocol: Protocol.Site,
      inboundProtocol: Protocol.Site,
      isByPorts: false,
    });
    const receive = (run: readonly Packet[], from: Remote): void => {
      const { address } = from.id;
      const isAllowed = (packet: Packet): boolean => this.senderOf(packet)?.address === address;
      if (!isAllowed(run[0])) return refused.add(run.length);
      this.flows?.addInbound(run[0], from, { isAllowed });
      device.write(run);
    };
    mesh.handle(Protocol.Site, {
      onPackets: (packets, from) => forEachIpRun(packets, (run) => receive(run, from)),
    });
  }

  private receiverOf(packet: Packet): Site | undefined {
    return this.siteBetween(sourceOf(packet), destinationOf(packet));
  }

  /** The only site that may send this packet. */
  private senderOf(packet: Packet): Site | undefined {
    return this.siteBetween(destinationOf(packet), sourceOf(packet));
  }

  private siteBetween(local: Uint8Array, remote: Uint8Array): Site | undefined {
    const site = this.routes.find(({ network }) => network.has(remote))?.site;
    return site?.permits(local, remote) ? site : undefined;
  }

  private reconcile(): void {
    const { context } = this;
    const sites = [...this.sites.values()];
    const subnets = context
      .use('system')
      .subnets()
      .filter(({ device }) => device !== context.options.device);
    const peers = context
      .use('links')
      .neighbours()
      .flatMap(({ addresses }) => addresses.flatMap(ipsIn));
    selectAccepted(sites, { subnets, peers });
    this.routes = sites
      .flatMap((site) => site.remoteNetworks.map((network) => ({ network, site })))
      .sort((a, b) => b.network.length - a.network.length);
    this.flows?.revalidate();
    this.setChanges(sites.flatMap((site) => changesFor(context, site, subnets)));
    for (const { address, problem, accepted } of sites) {
      if (problem === null) this.guard.learn(address, accepted.offer);
    }
  }
}

function ipsIn(address: string): Uint8Array[] {
  const parts = address
    .split(/[/[\]]/)
    .map((part) => (ipFamily(part) ? part : part.replace(/:\d+$/, '')));
  return parts.filter((part) => ipFamily(part) && !part.includes('%')).map(parseIp);
}

function changesFor({ options }: Context, site: Site, subnets: readonly Subnet[]): SystemChange[] {
  const { device, table } = options;
  const assigned = site.accepted.assign.map(firstAddress);
  // What this node sends itself must come from an address that the site knows.
  const local = subnets.map(({ address }) => address);
  const usable = [...assigned, ...local.filter((one) => anyHas(site.advertised.offer, one))];
  const route = (to: string, via: RouteChange['via']): RouteChange => ({
    kind: 'route',
    to,
    table,
    via,
  });
  return [
    ...assigned
      .map(formatIp)
      .map((address): SystemChange => ({ kind: 'address', device, address })),
    // The rest of a prefix must not bounce back to the gateway.
    ...site.accepted.assign.map(({ text }) => route(text, 'unreachable')),
    ...site.remoteNetworks.map(({ text, bytes }) => {
      const own = usable.find(({ length }) => length === bytes.length);
      return route(text, { device, source: own && formatIp(own) });
    }),
  ];
}

function ruleset(device: string): SystemChange {
  return nft.table(
    'tunnel',
    device,
    // A site that offers a wide network must not pass for a host on a LAN here.
    nft.chain('check_source', 'filter hook prerouting priority -140', [
      `iifname "${device}" fib saddr . iif oif missing drop`,
    ]),
    nft.chain('through_host', 'filter hook forward priority -1', nft.clampMss(device)),
  );
}

function start(context: Context, guard: SiteGuard): void {
  const { sites } = new Tunnel(context, guard);
  context.use('messages').serve(advertisementTopic, ({ isFirst }, from) => {
    const site = sites.get(from.id.address);
    if (!site) throw new RequestFailed('it has no "site" section for this key');
    return site.answer(isFirst);
  });
  context.handle(sitesCommand, () => [...sites.values()].map(viewOf));
  context.reportProblems(() => [...sites.values()].flatMap((site) => problemsOf(site, guard)));
  context.describe(() => {
    const answering = [...sites.values()].filter(({ problem }) => problem === null);
    return `${context.options.device}, ${answering.length} of ${sites.size} sites answer`;
  });
}

export const tunnel = definePlugin(manifest, start, (context) => new SiteGuard(context));

function problemsOf(
  { address, problem, refused, accept }: Site,
  guard: SiteGuard,
): PluginProblem[] {
  const problems = refused.map(({ network, reason }) => ({
    detail: `the site ${address} gives ${network}, which is refused: ${reason}`,
    remedy: reason.includes('"accept"')
      ? `add "list accept '${network}'" to its section, or have it stop offering that`
      : 'give one of the two networks other addresses, or have the site stop offering it',
  }));
  // A laptop that only takes an address from this node may be away, and nothing here is broken.
  if (problem === null || accept.length === 0) return problems;
  const networks = textsOf(guard.networksOf(address));
  const refusal = networks.length > 0 ? `, so traffic for ${networks.join(', ')} stops here` : '';
  return [
    ...problems,
    {
      detail: `the site ${address} does not answer (${problem})${refusal}`,
      remedy: 'run `weft doctor` there; if this node\'s DNS server is cut off, put it in "bypass"',
    },
  ];
}

function viewOf({ address, problem, accepted, refused }: Site): SiteView {
  const [addresses, routes] = [accepted.assign, accepted.offer].map(textsOf);
  return { address, problem, addresses, routes, refused };
}
