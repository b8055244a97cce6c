/** Compares wanted interfaces, addresses, routes and rules with the kernel's, and adds what is missing. */
import {
  Prefix,
  parseIp,
  type AddressChange,
  type Family,
  type RouteChange,
  type RuleChange,
} from '../../../core/index.ts';
import {
  MAIN_TABLE,
  RouteType,
  RuleAction,
  type Address,
  type Link,
  type Route,
  type Rtnetlink,
  type Rule,
} from '../netlink/rtnetlink.ts';
import { HostFailure } from './failure.ts';
import { enableIpv6 } from './sysctl.ts';

const METRICS = { throw: 1, device: 2, connected: 256, unreachable: 4_000_000_000 };
const TYPES = { throw: RouteType.Throw, unreachable: RouteType.Unreachable };
const DEFAULT_PREFIX = { 4: '0.0.0.0/0', 6: '::/0' };

/** Caches each dump, so make a new one for each round. Each `ensure` tells whether it acted. */
export class RoutingSnapshot {
  private readonly dumps = new Map<string, Set<string>>();

  constructor(private readonly rtnetlink: Rtnetlink) {}

  ensureLink(device: string, mtu: number): boolean {
    const link = this.link(device);
    if (link.isUp && link.mtu === mtu) return false;
    this.rtnetlink.bringUp(link.index, mtu);
    return true;
  }

  ensureAddress(change: AddressChange): boolean {
    const address = this.addressOf(change);
    const { index, prefixLength } = address;
    const to = Prefix.around(parseIp(change.address), prefixLength);
    const present = this.rtnetlink.addresses(to.family, index).map(identityOf);
    if (!present.includes(identityOf(address))) {
      if (to.family === 6) enableIpv6(change.device);
      this.rtnetlink.addAddress(address);
      return true;
    }
    if (to.isHost) return false;
    // The kernel made the connected route with the address, and does not notice if it is deleted.
    const type = RouteType.Unicast;
    const connected = { to, table: MAIN_TABLE, type, metric: METRICS.connected, index };
    if (this.hasRoute(connected)) return false;
    this.rtnetlink.addRoute(connected, 'append');
    return true;
  }

  ensureRoute(change: RouteChange): boolean {
    const route = this.routeOf(change);
    if (this.hasRoute(route)) return false;
    if (route.to.family === 6 && typeof change.via !== 'string') enableIpv6(change.via.device);
    this.rtnetlink.addRoute(route, 'replace');
    return true;
  }

  ensureRule(change: RuleChange): boolean {
    const rule = ruleOf(change);
    const present = this.list(`rules ${change.family}`, () => this.rtnetlink.rules(change.family));
    if (present.has(identityOf(rule))) return false;
    this.rtnetlink.addRule(rule);
    present.add(identityOf(rule));
    return true;
  }

  delete(change: AddressChange | RouteChange | RuleChange): void {
    if (change.kind === 'address') this.rtnetlink.deleteAddress(this.addressOf(change));
    else if (change.kind === 'route') this.rtnetlink.deleteRoute(this.routeOf(change));
    else this.rtnetlink.deleteRule(ruleOf(change));
  }

  private hasRoute(route: Route): boolean {
    const { to, table, type } = route;
    // The main table may hold the whole Internet, so only one interface's part is asked for.
    const filter = { table, type, index: table === MAIN_TABLE ? route.index : undefined };
    const name = `routes ${to.family} ${table} ${type} ${filter.index}`;
    return this.list(name, () => this.rtnetlink.routes(to.family, filter)).has(identityOf(route));
  }

  private list(name: string, dump: () => (Route | Rule)[]): Set<string> {
    const identities = this.dumps.get(name) ?? new Set(dump().map(identityOf));
    this.dumps.set(name, identities);
    return identities;
  }

  private link(device: string): Link {
    const link = this.rtnetlink.link(device);
    if (link) return link;
    throw new HostFailure(`the interface "${device}" was deleted or renamed`, 'Weft makes it anew');
  }

  private addressOf({ device, address, prefixLength }: AddressChange): Address {
    const { length } = Prefix.parse(address);
    return { index: this.link(device).index, address, prefixLength: prefixLength ?? length };
  }

  private routeOf({ to, table, via }: RouteChange): Route {
    const place = { to: Prefix.parse(to), table: tableNumber(table) };
    if (typeof via === 'string') return { ...place, type: TYPES[via], metric: METRICS[via] };
    const { index } = this.link(via.device);
    const { source, mtu } = via;
    return { ...place, type: RouteType.Unicast, metric: METRICS.device, index, source, mtu };
  }
}

/** A route with another metric neither is one of Weft's, nor replaces one. */
export function mayBeOwn({ metric }: Route): boolean {
  return Object.values(METRICS).includes(metric);
}

export function familyOfChange(change: AddressChange | RouteChange | RuleChange): Family {
  if (change.kind === 'rule') return change.family;
  return Prefix.parse(change.kind === 'route' ? change.to : change.address).family;
}

function ruleOf(change: RuleChange): Rule {
  const { family, table, unlessMarked = 0 } = change;
  // "not" would negate the other selectors too, so beside them the test is for bits that are clear.
  const isInverted = unlessMarked !== 0 && !change.to && !change.from && !change.isLocal;
  return {
    from: Prefix.parse(change.from ?? DEFAULT_PREFIX[family]),
    to: Prefix.parse(change.to ?? DEFAULT_PREFIX[family]),
    priority: change.priority,
    action: actionOf(change),
    table: table === 'unreachable' || table === 'none' ? 0 : tableNumber(table),
    goto: change.skipTo,
    isInverted,
    incoming: change.isLocal ? 'lo' : undefined,
    mark: isInverted ? unlessMarked : 0,
    markMask: unlessMarked,
    suppressLength: change.longerThan,
  };
}

function actionOf({ table, skipTo }: RuleChange): number {
  if (table === 'none') return skipTo === undefined ? RuleAction.Nop : RuleAction.Goto;
  return table === 'unreachable' ? RuleAction.Unreachable : RuleAction.ToTable;
}

function tableNumber(table: number | 'main'): number {
  return table === 'main' ? MAIN_TABLE : table;
}

/** The same text for equal objects, whatever the order of their fields. */
export function identityOf(object: object): string {
  const fields = Object.entries(object).filter(([, value]) => value !== undefined);
  return fields
    .map(
      ([name, value]) => `${name}=${value instanceof Prefix ? value.text : JSON.stringify(value)}`,
    )
    .sort()
    .join();
}
