/** The host's routes, rules, packet filter and settings, by netlink and `nft`. */
import { networkInterfaces } from 'node:os';
import {
  Prefix,
  parseIp,
  type Cancel,
  type ChangeObserver,
  type Family,
  type SpecificRoute,
  type Storage,
  type Subnet,
  type System,
  type SystemChange,
} from '../../../core/index.ts';
import type { Addon } from '../addon.ts';
import { HostReconciler } from './reconciler.ts';
import { mayBeOwn } from './routing.ts';
import {
  MAIN_TABLE,
  RTNETLINK_GROUPS,
  RouteType,
  Rtnetlink,
  routeIn,
} from '../netlink/rtnetlink.ts';
import { Netlink, NetlinkProtocol, type Subscription } from '../netlink/socket.ts';
import type { OwnTraffic } from '../own-traffic.ts';
import type { RunSync } from './nftables.ts';

export class LinuxSystem implements System {
  private readonly rtnetlink: Rtnetlink;
  private readonly reconciler: HostReconciler;
  private readonly listeners = new Set<() => void>();
  private subscription?: Subscription;
  private subscribers = 0;
  /** Whether the kernel has announced a change that the listeners have not been told of. */
  private hasUnreportedChange = false;

  constructor(
    addon: Addon | undefined,
    storage: Storage,
    private readonly ownTraffic: OwnTraffic,
    readonly run: System['run'],
    runSync: RunSync,
  ) {
    this.rtnetlink = new Rtnetlink(addon);
    const netfilter = new Netlink(addon, NetlinkProtocol.Netfilter);
    this.reconciler = new HostReconciler(storage, this.rtnetlink, netfilter, runSync, () =>
      this.notifyListeners(),
    );
  }

  apply(change: SystemChange, observer: ChangeObserver): Cancel {
    if (change.kind === 'mark') return this.ownTraffic.addMark(change.bits);
    return this.whileSubscribed(() => this.reconciler.add(change, observer));
  }

  settle(): void {
    this.reconciler.settle();
  }

  subnets(): Subnet[] {
    return Object.entries(networkInterfaces()).flatMap(([device, all = []]) =>
      all.map(({ address: text, cidr }) => {
        const address = parseIp(text);
        const length = Number(cidr?.split('/')[1] ?? 8 * address.length);
        return { device, address, network: Prefix.around(address, length) };
      }),
    );
  }

  specificRoutes(family: Family, limit: number): SpecificRoute[] | undefined {
    // The kernel's list also has default routes and, before 4.20, the local table.
    const listLimit = 2 * limit;
    try {
      const all = this.rtnetlink.routes(family, { type: RouteType.Unicast }, listLimit);
      const specific = all.filter(({ type, to }) => type === RouteType.Unicast && to.length > 0);
      if (all.length > listLimit || specific.length > limit) return undefined;
      return specific.map(({ to, table }) => ({
        network: to,
        table: table === MAIN_TABLE ? 'main' : table,
      }));
    } catch {
      return undefined;
    }
  }

  deviceFor(address: string): string | undefined {
    try {
      const index = this.rtnetlink.lookUp(address)?.index;
      return index === undefined ? undefined : this.rtnetlink.link(index)?.name;
    } catch {
      return undefined;
    }
  }

  onChange(listener: () => void): Cancel {
    return this.whileSubscribed(() => {
      this.listeners.add(listener);
      return () => this.listeners.delete(listener);
    });
  }

  onDial(listener: (host: string) => void): Cancel {
    return this.ownTraffic.onDial(listener);
  }

  /** Subscribes before `start` reads the host, so that no change after that read is missed. */
  private whileSubscribed(start: () => Cancel): Cancel {
    this.subscribers++;
    try {
      this.subscription ??= this.rtnetlink.subscribe(RTNETLINK_GROUPS, () =>
        this.readNotifications(),
      );
    } catch {
      // Then requests fail too, and each change reports that.
    }
    const stop = start();
    return () => {
      stop();
      if (--this.subscribers > 0) return;
      this.subscription?.close();
      this.subscription = undefined;
    };
  }

  /** Any change prompts a full check: the kernel deletes a lost interface's IPv4 routes silently. */
  private readNotifications(): void {
    let isRelevant = this.listeners.size > 0;
    const isComplete = this.subscription?.read((message) => {
      // A routing daemon may change thousands of routes a second.
      const route = isRelevant ? undefined : routeIn(message);
      isRelevant ||= !route || mayBeOwn(route);
    });
    if (isComplete && !isRelevant) return;
    this.hasUnreportedChange = true;
    this.reconciler.checkSoon();
  }

  private notifyListeners(): void {
    if (!this.hasUnreportedChange) return;
    this.hasUnreportedChange = false;
    for (const listener of [...this.listeners]) listener();
  }
}
