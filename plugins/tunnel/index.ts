/** See docs/sites.md. */
import {
  FAMILIES,
  Protocol,
  RequestFailed,
  anyHas,
  definePlugin,
  formatIp,
  ipFamily,
  parseIp,
  type Packet,
  type PluginProblem,
  type Prefix,
  type Subnet,
  type SystemChange,
} from '../../core/index.ts';
import { nft } from '../common/ip/nft.ts';
import { destinationOf, sourceOf } from '../common/ip/header.ts';
import { forEachIpRun, openIpDevice } from '../common/ip/device.ts';
import { SiteGuard } from './guard.ts';
import { firstAddress, judge } from './judge.ts';
import { manifest, sitesCommand, type Context, type SiteView } from './manifest.ts';
import { Site, termsTopic } from './site.ts';

class Tunnel {
  readonly sites = new Map<string, Site>();
  /** The longest first. */
  private routes: { network: Prefix; site: Site }[] = [];
  private readonly setChanges: (changes: readonly SystemChange[]) => void;

  constructor(
    private readonly context: Context,
    private readonly guard: SiteGuard,
  ) {
    const { options, scope } = context;
    const system = context.use('system');
    for (const section of context.sections.site) {
      const site = new Site(context, section, () => this.review());
      this.sites.set(site.address, site);
    }
    this.setChanges = system.want(scope);

    system.apply(scope, ruleset(options.device));
    this.carryPackets();
    const offered = [...this.sites.values()].flatMap(({ given }) => given.offer);
    for (const family of FAMILIES.filter((one) => offered.some(({ family }) => family === one))) {
      system.apply(scope, { kind: 'forwarding', family });
    }
    // A LAN that comes up later may clash with a route, or give this node a source address.
    system.onChange(scope, () => this.review());
    this.review();
  }

  private carryPackets(): void {
    const mesh = this.context.use('mesh');
    const refused = this.context.counter('dropped_not_allowed');
    const device = openIpDevice(this.context, this.context.options.device, (run) => {
      const far = destinationOf(run[0]);
      const site = this.siteAt(far);
      if (site?.links(sourceOf(run[0]), far)) mesh.send(site.address, Protocol.Site, run);
      else refused.add(run.length);
    });
    const receive = (run: readonly Packet[], address: string): void => {
      const far = sourceOf(run[0]);
      const site = this.siteAt(far);
      if (site?.address === address && site.links(destinationOf(run[0]), far)) device.write(run);
      else refused.add(run.length);
    };
    mesh.handle(Protocol.Site, {
      onPackets: (packets, from) => forEachIpRun(packets, (run) => receive(run, from.id.address)),
    });
  }

  private siteAt(address: Uint8Array): Site | undefined {
    return this.routes.find(({ network }) => network.has(address))?.site;
  }

  private review(): void {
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
    judge(sites, { subnets, peers });
    this.routes = sites
      .flatMap((site) => site.far.map((network) => ({ network, site })))
      .sort((a, b) => b.network.length - a.network.length);
    this.setChanges(sites.flatMap((site) => changesFor(context, site, subnets)));
    for (const { address, problem, taken } of sites) {
      if (problem === null) this.guard.learn(address, taken.offer);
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
  const assigned = site.taken.assign.map(firstAddress);
  // What this node sends itself must come from an address that the site knows.
  const usable = [
    ...assigned,
    ...subnets.map(({ address }) => address).filter((address) => anyHas(site.given.offer, address)),
  ];
  const routeTo = (network: Prefix): SystemChange => {
    const own = usable.find(({ length }) => length === network.bytes.length);
    return {
      kind: 'route',
      to: network.text,
      table,
      via: { device, source: own && formatIp(own) },
    };
  };
  return [
    ...assigned.map((address) => ({
      kind: 'address' as const,
      device,
      address: formatIp(address),
    })),
    // The rest of a prefix must not bounce back to the gateway.
    ...site.taken.assign.map(({ text }) => ({
      kind: 'route' as const,
      to: text,
      table,
      via: 'unreachable' as const,
    })),
    ...site.far.map(routeTo),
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
  context.use('messages').serve(termsTopic, ({ isFirst }, from) => {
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
  const networks = guard.networksOf(address).map(({ text }) => text);
  const refusal = networks.length > 0 ? `, so traffic for ${networks.join(', ')} stops here` : '';
  return [
    ...problems,
    {
      detail: `the site ${address} does not answer (${problem})${refusal}`,
      remedy: 'run `weft doctor` there; if this node\'s DNS server is cut off, put it in "bypass"',
    },
  ];
}

function viewOf({ address, problem, taken, refused }: Site): SiteView {
  const [addresses, routes] = [taken.assign, taken.offer].map((all) => all.map(({ text }) => text));
  return { address, problem, addresses, routes, refused };
}
