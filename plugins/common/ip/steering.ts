/** Policy routing that leads traffic into a plugin's device, but never Weft's own links. */
import {
  LruMap,
  Prefix,
  UsageError,
  anyHas,
  formatIp,
  option,
  types,
  type Family,
  type Option,
  type PluginProblem,
  type RuleChange,
  type Scope,
  type ScopedSystem,
  type SpecificRoute,
  type SystemChange,
  type ValueType,
} from '../../../core/index.ts';
import { leakFilter } from './leak-filter.ts';
import { nft } from './nft.ts';

const MAX_DIALLED_HOSTS = 256;
const MAX_SPECIFIC_ROUTES = 1024;
/** The order of the rules, from the configured priority on. */
const RuleOffset = { OwnLinks: 0, Overrides: 1, MainTable: 2, OwnTable: 3, End: 4 } as const;
const EVERYWHERE = { 4: '0.0.0.0/0', 6: '::/0' };
/** Addresses for documentation stand for the Internet. They are looked up, and never sent to. */
const SAMPLES = { 4: '203.0.113.1', 6: '2001:db8::1' };

interface SteeringOptions {
  readonly device: string;
  readonly mark: number;
  readonly table: number;
  readonly priority: number;
}

export const markType: ValueType<number> = {
  name: 'firewall mark',
  parse(text) {
    const bits = /^(0x[\da-f]+|\d+)$/i.test(text) ? Number(text) : 0;
    if (bits > 0 && bits < 2 ** 31) return bits;
    throw new UsageError(`"${text}" is not a mark from 0x1 to 0x7fffffff`);
  },
};

export function steeringOptions(defaults: Record<keyof SteeringOptions, string>): {
  [Name in keyof SteeringOptions]: Option<SteeringOptions[Name]>;
} {
  return {
    device: option(types.device, defaults.device, 'The name of its interface.'),
    mark: option(markType, defaults.mark, 'The bits that mark what must stay outside.'),
    table: option(types.integer(256, 2 ** 31), defaults.table, 'Its routing table.'),
    priority: option(
      types.integer(1, 32_760),
      defaults.priority,
      'The first of its five rule priorities.',
    ),
  };
}

/** Which traffic belongs in the device. */
export interface SteeringPlan {
  readonly families: readonly Family[];
  readonly networks: readonly Prefix[];
  /** Parts of `networks` that keep their usual route. */
  readonly bypass: readonly Prefix[];
  /** Parts of `networks` that are steered even if the main table has a route for them. */
  readonly override: readonly Prefix[];
  /** Which routes of the main table win: all but the default, or those as long as the network. */
  readonly yieldsTo: 'specific' | 'as long';
  /** Whether the traffic is refused while the device cannot take it. */
  readonly isGuarded: boolean;
}

/**
 * Has the host consult a plugin's routing table, to which the plugin adds the routes to its device.
 * Guarded traffic has two barriers that do not depend on each other: an unreachable route, and a filter.
 */
export class TrafficSteering {
  private readonly setChanges: (changes: readonly SystemChange[]) => void;
  /** The hosts that links connect to by TCP, which must stay outside the device. */
  private readonly dialled = new LruMap<string, true>(MAX_DIALLED_HOSTS);
  /** Steered networks for which the host has other routes, which the plan lets win. */
  private routedElsewhere: Prefix[] = [];
  /** Connected subnets whose routes are in a table that the rules here know nothing of. */
  private subnetsElsewhere: Prefix[] = [];
  private hasTooManyRoutes = false;

  constructor(
    private readonly system: ScopedSystem,
    private readonly scope: Scope,
    private readonly options: SteeringOptions,
    private plan: SteeringPlan,
  ) {
    this.setChanges = system.want(scope);
    let isReady = false;
    system.onDial(scope, (host) => {
      const isNew = !this.dialled.has(host);
      this.dialled.set(host, true);
      if (isNew && isReady) this.refresh();
    });
    system.onChange(scope, () => this.refresh());
    isReady = true;
    this.refresh();
  }

  update(plan: SteeringPlan): void {
    this.plan = plan;
    this.refresh();
  }

  private refresh(): void {
    const { options, plan } = this;
    const { device, mark, table } = options;
    const dialled = [...this.dialled.keys()]
      .sort()
      .map(Prefix.parse)
      .filter(({ family }) => plan.families.includes(family));
    this.findOtherRoutes();
    const routesVia = (via: 'throw' | 'unreachable', networks: readonly Prefix[]): SystemChange[] =>
      networks.map(({ text }) => ({ kind: 'route', to: text, table, via }));
    const barriers = plan.isGuarded
      ? [
          leakFilter(options, { ...plan, dialled, routedElsewhere: this.routedElsewhere }),
          ...routesVia('unreachable', plan.networks),
        ]
      : [];
    this.setChanges([
      { kind: 'mark', bits: mark },
      connmarkTable(device, mark),
      ...barriers,
      ...routesVia('throw', [...plan.bypass, ...this.subnetsElsewhere]),
      ...rulesFor(options, plan, dialled),
      ...(plan.families.includes(4) ? [{ kind: 'reverse-path' as const, device }] : []),
    ]);
  }

  private findOtherRoutes(): void {
    const { families, networks, override, yieldsTo } = this.plan;
    const yields = (other: Prefix): boolean =>
      networks.some((own) => (yieldsTo === 'specific' ? own.overlaps(other) : own.covers(other)));
    const lists = families.map((family) => this.system.specificRoutes(family, MAX_SPECIFIC_ROUTES));
    const routes = lists
      .flatMap((list = []) => list)
      .filter(({ network, table }) => table !== this.options.table && yields(network));
    const subnets = this.system.subnets().map(({ network }) => network);
    this.hasTooManyRoutes = lists.includes(undefined);
    this.routedElsewhere = this.hasTooManyRoutes
      ? subnets.filter(yields)
      : routes.map(({ network }) => network);

    const tablesOf = (subnet: Prefix): SpecificRoute['table'][] =>
      routes.filter(({ network }) => network.text === subnet.text).map(({ table }) => table);
    this.subnetsElsewhere = subnets.filter((subnet) => {
      const tables = tablesOf(subnet);
      const isOverridden = override.some((one) => one.overlaps(subnet));
      return tables.length > 0 && !tables.includes('main') && !isOverridden;
    });
  }

  problems(): PluginProblem[] {
    if (this.scope.closed) return [];
    const { device, priority } = this.options;
    const problems = this.plan.networks.flatMap((network) => {
      const address = this.sampleOf(network);
      const taken = address && this.system.deviceFor(address);
      if (!taken || taken === device || taken === 'lo') return [];
      return {
        detail: `another rule or route sends ${network.text} to ${taken}, not to ${device}`,
        remedy: `see \`ip rule\`, and set "priority" below that rule's; it is now ${priority}`,
      };
    });
    if (this.hasTooManyRoutes && this.plan.isGuarded) {
      problems.push({
        detail: `the host's routes cannot be listed, or number over ${MAX_SPECIFIC_ROUTES}, so only connected subnets keep their way`,
        remedy: 'put the other networks that must keep theirs in "bypass"',
      });
    }
    return problems;
  }

  /** An address of the network that should go into the device. */
  private sampleOf(network: Prefix): string | undefined {
    const { family, length, lastAddress } = network;
    const { bytes } = Prefix.parse(length === 0 ? SAMPLES[family] : formatIp(lastAddress));
    const exempt = [...this.plan.bypass, ...this.routedElsewhere];
    const isSpecial = family === 4 ? bytes[0] >= 224 : bytes[0] >= 0xfe;
    const address = formatIp(bytes);
    return !isSpecial && !anyHas(exempt, bytes) && !this.dialled.has(address) ? address : undefined;
  }
}

function rulesFor(
  { priority, mark, table }: SteeringOptions,
  { families, networks, override, yieldsTo }: SteeringPlan,
  dialled: readonly Prefix[],
): RuleChange[] {
  type Rest = Omit<RuleChange, 'kind' | 'family' | 'priority'>;
  const rule = (offset: number, { family, text }: Prefix, rest: Rest): RuleChange => ({
    kind: 'rule',
    family,
    priority: priority + offset,
    to: text,
    ...rest,
  });
  const everywhere = families.map((family) => Prefix.parse(EVERYWHERE[family]));
  // Links skip these rules, and so follow the host's own, by whichever table and uplink.
  const skipAll: Rest = { isLocal: true, table: 'none', skipTo: priority + RuleOffset.End };
  const ownTable: Rest = { unlessMarked: mark, table };
  return [
    ...everywhere.map((all) => rule(RuleOffset.End, all, { table: 'none' })),
    ...dialled.map((host) => rule(RuleOffset.OwnLinks, host, skipAll)),
    ...override.map((network) => rule(RuleOffset.Overrides, network, ownTable)),
    ...(yieldsTo === 'specific' ? everywhere : networks).map((to) =>
      rule(RuleOffset.MainTable, to, { table: 'main', longerThan: Math.max(0, to.length - 1) }),
    ),
    ...everywhere.map((all) => rule(RuleOffset.OwnTable, all, { to: undefined, ...ownTable })),
  ];
}

/** Marks links' connections and those that arrive by other interfaces, so that replies stay outside. */
function connmarkTable(device: string, mark: number): SystemChange {
  const remember = `ct mark set ct mark | ${mark}`;
  const restore = `ct mark & ${mark} == ${mark} meta mark set meta mark | ${mark}`;
  return nft.table(
    'outside',
    device,
    nft.chain('arriving', 'filter hook prerouting priority -150', [
      `iifname != { "${device}", "lo" } ct direction original fib daddr type local ${remember}`,
      restore,
    ]),
    nft.chain('leaving', 'route hook output priority -150', [
      `meta mark & ${mark} == ${mark} ${remember}`,
      restore,
    ]),
  );
}
