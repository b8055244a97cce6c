/** Policy routing that leads traffic into a plugin's device, but never Weft's own links. */
import {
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
const Step = { OwnLinks: 0, Overrides: 1, MainTable: 2, OwnTable: 3, End: 4 } as const;
const EVERYWHERE = { 4: '0.0.0.0/0', 6: '::/0' };
/** Addresses for documentation stand for the Internet. They are looked up, and never sent to. */
const SAMPLES = { 4: '203.0.113.1', 6: '2001:db8::1' };

export interface Steering {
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

export function steeringOptions(defaults: Record<keyof Steering, string>): {
  [Name in keyof Steering]: Option<Steering[Name]>;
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
  /** Networks within those that keep their usual way. */
  readonly bypass: readonly Prefix[];
  /** Networks within those that no route of the main table may take. */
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
  /** The stalest first. */
  private readonly dialled = new Set<string>();
  /** Where the host's other routes take steered traffic, with its owner's leave. */
  private routedElsewhere: Prefix[] = [];
  /** Connected subnets whose routes are in a table that the rules here know nothing of. */
  private subnetsElsewhere: Prefix[] = [];
  private hasTooManyRoutes = false;

  constructor(
    private readonly system: ScopedSystem,
    private readonly scope: Scope,
    private readonly options: Steering,
    private plan: SteeringPlan,
  ) {
    this.setChanges = system.want(scope);
    let isReady = false;
    system.onDial(scope, (host) => {
      if (this.noteDialled(host) && isReady) this.refresh();
    });
    system.onChange(scope, () => this.refresh());
    isReady = true;
    this.refresh();
  }

  update(plan: SteeringPlan): void {
    this.plan = plan;
    this.refresh();
  }

  /** Returns whether it is new. */
  private noteDialled(host: string): boolean {
    const isNew = !this.dialled.delete(host);
    const [stalest] = this.dialled.add(host);
    if (this.dialled.size > MAX_DIALLED_HOSTS) this.dialled.delete(stalest);
    return isNew;
  }

  private refresh(): void {
    const { options, plan } = this;
    const { device, mark, table } = options;
    const dialled = [...this.dialled]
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
      keepOutside(device, mark),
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
  { priority, mark, table }: Steering,
  { families, networks, override, yieldsTo }: SteeringPlan,
  dialled: readonly Prefix[],
): RuleChange[] {
  const rule = (step: number, { family, text }: Prefix): Omit<RuleChange, 'table'> => ({
    kind: 'rule',
    family,
    priority: priority + step,
    to: text,
  });
  const everywhere = families.map((family) => Prefix.parse(EVERYWHERE[family]));
  return [
    // Links take whatever way the host's own rules give them, by whichever table and uplink.
    ...everywhere.map((all) => ({ ...rule(Step.End, all), table: 'none' as const })),
    ...dialled.map((host) => ({
      ...rule(Step.OwnLinks, host),
      isLocal: true,
      table: 'none' as const,
      skipTo: priority + Step.End,
    })),
    ...override.map((network) => ({ ...rule(Step.Overrides, network), unlessMarked: mark, table })),
    ...(yieldsTo === 'specific' ? everywhere : networks).map((network) => ({
      ...rule(Step.MainTable, network),
      table: 'main' as const,
      longerThan: Math.max(0, network.length - 1),
    })),
    ...everywhere.map((all) => ({
      ...rule(Step.OwnTable, all),
      to: undefined,
      unlessMarked: mark,
      table,
    })),
  ];
}

/** Connections that came in by another interface, and those of links, are answered that way. */
function keepOutside(device: string, mark: number): SystemChange {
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
