/** See docs/sites.md. */
import {
  FAMILIES,
  Prefix,
  Protocol,
  Reconciler,
  RequestFailed,
  UsageError,
  anyHas,
  definePlugin,
  destinationOf,
  forEachIpRun,
  formatIp,
  ipFamily,
  nft,
  openIpDevice,
  parseIp,
  preferMain,
  sourceOf,
  steer,
  type Packet,
  type Subnet,
  type SystemChange,
} from '../../core/index.ts';
import { firstAddress, judge } from './judge.ts';
import { manifest, sitesCommand, type Context, type SiteView } from './manifest.ts';
import { Site, termsTopic } from './site.ts';

const EVERYWHERE = { 4: '0.0.0.0/0', 6: '::/0' };

class Tunnel {
  readonly sites = new Map<string, Site>();
  /** The longest first. */
  private routes: { network: Prefix; site: Site }[] = [];
  private readonly changes: Reconciler<SystemChange>;

  constructor(private readonly context: Context) {
    const { options, scope } = context;
    const system = context.use('system');
    for (const section of context.sections.site) {
      const site = new Site(context, section, () => this.review());
      if (this.sites.has(site.address)) {
        throw new UsageError(`two sites have the key ${section.public_key}`);
      }
      this.sites.set(site.address, site);
    }
    this.changes = new Reconciler((change) => {
      const own = scope.child();
      system.apply(own, change);
      return () => own.close();
    });

    const all = [...this.sites.values()];
    const named = all.flatMap(({ given, accept }) => [...given.assign, ...accept]);
    const families = FAMILIES.filter((one) => named.some(({ family }) => family === one));
    system.apply(scope, ruleset(options.device));
    this.carryPackets();
    for (const family of families) {
      system.apply(scope, preferMain(options, Prefix.parse(EVERYWHERE[family]), 0));
      const isRouter = all.some(({ given }) => given.offer.some((one) => one.family === family));
      if (isRouter) system.apply(scope, { kind: 'forwarding', family });
    }
    steer(system, scope, options, families);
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
    this.changes.update(sites.flatMap((site) => changesFor(context, site, subnets)));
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

export const tunnel = definePlugin(manifest, (context) => {
  const { sites } = new Tunnel(context);
  context.use('messages').serve(termsTopic, ({ isFirst }, from) => {
    const site = sites.get(from.id.address);
    if (!site) throw new RequestFailed('it has no "site" section for this key');
    return site.answer(isFirst);
  });
  context.handle(sitesCommand, () => [...sites.values()].map(viewOf));
  context.describe(() => {
    const answering = [...sites.values()].filter(({ problem }) => problem === null);
    return `${context.options.device}, ${answering.length} of ${sites.size} sites answer`;
  });
});

function viewOf({ address, problem, taken, refused }: Site): SiteView {
  const [addresses, routes] = [taken.assign, taken.offer].map((all) => all.map(({ text }) => text));
  return { address, problem, addresses, routes, refused };
}
