/** The machine's routes, rules, packet filter and settings, as a Platform offers them. */
import type { Family, Prefix } from '../util/prefix.ts';
import type { Cancel } from '../util/clock.ts';

/** Plain data. Addresses and networks are text. */
export type SystemChange =
  /** An nftables table of the family inet. It replaces one of the same name, all at once. */
  | { readonly kind: 'table'; readonly name: string; readonly body: string }
  /** An interface that exists, is up and has this MTU. */
  | { readonly kind: 'link'; readonly device: string; readonly mtu: number }
  | AddressChange
  | RouteChange
  | RuleChange
  /** A file under /proc/sys/net. An optional one may be out of reach. */
  | {
      readonly kind: 'setting';
      readonly path: string;
      readonly value: string;
      readonly isOptional?: boolean;
    }
  | { readonly kind: 'forwarding'; readonly family: Family }
  /** Keeps reverse-path filters from dropping what policy routing leads through this device. */
  | { readonly kind: 'reverse-path'; readonly device: string }
  /** Sets these bits in the mark of the UDP sockets of links. */
  | { readonly kind: 'mark'; readonly bits: number };

export interface AddressChange {
  readonly kind: 'address';
  readonly device: string;
  readonly address: string;
  /** With this, the network around an IPv6 address is routed to the device. */
  readonly prefixLength?: number;
}

export interface RouteChange {
  readonly kind: 'route';
  readonly to: string;
  readonly table: number | 'main';
  /** "unreachable" yields to a device's route to the same network; "throw" goes on to the next rule. */
  readonly via: 'unreachable' | 'throw' | { device: string; source?: string; mtu?: number };
}

export interface RuleChange {
  readonly kind: 'rule';
  readonly family: Family;
  readonly priority: number;
  readonly from?: string;
  readonly to?: string;
  /** Matches only locally generated packets. */
  readonly isLocal?: boolean;
  readonly unlessMarked?: number;
  /** "none" looks nothing up: the rule is a goto (with `skipTo`) or the target of one. */
  readonly table: number | 'main' | 'unreachable' | 'none';
  /** The priority of the rule to jump to. */
  readonly skipTo?: number;
  /** Ignores routes whose prefix is no longer than this (`suppress_prefixlength`). */
  readonly longerThan?: number;
}

export interface Subnet {
  readonly device: string;
  readonly address: Uint8Array;
  readonly network: Prefix;
}

/** A unicast route other than a default route. */
export interface SpecificRoute {
  readonly network: Prefix;
  readonly table: number | 'main';
}

export interface HostProblem {
  readonly detail: string;
  readonly remedy: string;
  /** False if the change is in place for now, but cannot be relied on. */
  readonly isMissing: boolean;
}

export interface ChangeObserver {
  /** Called when the problem changes; with undefined when it has passed. */
  onProblem(problem: HostProblem | undefined): void;
  /** Something had undone the change, and it was made again. */
  onRepair(what: string): void;
}

export interface System {
  /**
   * Makes the change at once, and again whenever something undoes it or it has failed. It is undone
   * a moment after it is cancelled, unless it is made again meanwhile, so that a plugin's restart
   * leaves no gap.
   */
  apply(change: SystemChange, observer: ChangeObserver): Cancel;
  /** Undoes now all that was cancelled, and all that a killed daemon left behind. */
  settle(): void;
  /** Runs a program, with no shell, for a limited time. Resolves with what went wrong, if anything did. */
  run(
    this: void,
    command: readonly string[],
    environment: Readonly<Record<string, string>>,
  ): Promise<string | undefined>;
  /** The subnets of the interfaces that are up. */
  subnets(): Subnet[];
  /** The routes in all tables. Undefined if there are more than `limit`. */
  specificRoutes(family: Family, limit: number): SpecificRoute[] | undefined;
  /** Calls back soon after an interface, an address, a route or a rule has changed. */
  onChange(listener: () => void): Cancel;
  /** The output interface of a local packet to this address, as `ip route get` gives it. */
  deviceFor(address: string): string | undefined;
  /** Reports each IP address before a link connects to it by TCP. Replays the recent ones first. */
  onDial(listener: (host: string) => void): Cancel;
}
