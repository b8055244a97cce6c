/** How each kind of change is made, named and undone. */
import type { RuleChange, SystemChange } from '../../../core/index.ts';
import type { Rtnetlink } from '../netlink/rtnetlink.ts';
import type { Undo } from './undo-log-format.ts';
import type { Nftables } from './nftables.ts';
import { RoutingSnapshot, familyOfChange } from './routing.ts';
import {
  forwardingSettings,
  hasIpv6,
  readSetting,
  reversePathSettings,
  writeSettings,
  type Setting,
} from './sysctl.ts';

export type HostChange = Exclude<SystemChange, { kind: 'mark' }>;

/** Filters come first, so that nothing passes unfiltered; then each kind before those that need it. */
export const KINDS_IN_ORDER: readonly HostChange['kind'][] = [
  'table',
  'link',
  'address',
  'route',
  'rule',
  'setting',
  'reverse-path',
  'forwarding',
];

export interface ChangeContext {
  readonly nftables: Nftables;
  readonly routing: RoutingSnapshot;
  /** Records how to undo a step, before it is taken. */
  hold(undo: Undo): void;
  isRecorded(undo: Undo): boolean;
  ownDevices(): string[];
}

/** Makes the host agree with the change. Returns whether it differed. */
export function ensure(change: HostChange, context: ChangeContext): boolean {
  const { nftables, routing } = context;
  switch (change.kind) {
    case 'table':
      context.hold({ kind: 'table', name: change.name });
      return nftables.ensure(change.name, change.body);
    case 'link':
      return routing.ensureLink(change.device, change.mtu);
    case 'setting':
      return ensureSettings([change], context);
    case 'reverse-path':
      return ensureSettings(reversePathSettings(change.device), context);
    case 'forwarding': {
      const wasChanged = (path: string): boolean =>
        context.isRecorded({ kind: 'setting', path, value: '' });
      return ensureSettings(
        forwardingSettings(change.family, context.ownDevices(), wasChanged),
        context,
      );
    }
  }
  // Where the kernel has no IPv6, none can be carried and none can leak.
  if (familyOfChange(change) === 6 && !hasIpv6()) return false;
  if (change.kind === 'route') {
    const { via } = change;
    // A route with another source or MTU replaces this one, and so is the same to undo.
    context.hold({ ...change, via: typeof via === 'string' ? via : { device: via.device } });
    return routing.ensureRoute(change);
  }
  context.hold(change);
  return change.kind === 'rule' ? routing.ensureRule(change) : routing.ensureAddress(change);
}

export function undo(step: Undo, nftables: Nftables, rtnetlink: Rtnetlink): void {
  if (step.kind === 'table') nftables.delete(step.name);
  else if (step.kind === 'setting') writeSettings([step]);
  else new RoutingSnapshot(rtnetlink).delete(step);
}

/** The kernel announces few changes of settings, so settings have to be polled. */
export function isSetting({ kind }: HostChange): boolean {
  return kind === 'setting' || kind === 'reverse-path' || kind === 'forwarding';
}

/** Of changes with one name, only the latest is made. */
export function nameOf(change: HostChange): string {
  switch (change.kind) {
    case 'table':
      return `the nftables table ${change.name}`;
    case 'link':
      return `the interface ${change.device}`;
    case 'address':
      return `the address ${change.address} of ${change.device}`;
    case 'route': {
      const { to, table, via } = change;
      const route = typeof via === 'string' ? `${via} ${to}` : `${to} dev ${via.device}`;
      return `the route "${route}" in table ${table}`;
    }
    case 'rule': {
      const { family, priority, from = 'all', to = 'all' } = change;
      return `the IPv${family} rule "${priority}: from ${from} to ${to} ${actionName(change)}"`;
    }
    case 'setting':
      return `the setting ${change.path}`;
    case 'reverse-path':
      return `the reverse-path settings for ${change.device}`;
    case 'forwarding':
      return `IPv${change.family} forwarding`;
  }
}

/** As `ip rule` shows it. */
function actionName({ table, skipTo, longerThan }: RuleChange): string {
  if (table === 'none') return skipTo === undefined ? 'nop' : `goto ${skipTo}`;
  if (table === 'unreachable') return table;
  return `lookup ${table}${longerThan === undefined ? '' : ` suppress_prefixlength ${longerThan}`}`;
}

/** A setting that already had the wanted value is not restored when Weft stops. */
function ensureSettings(settings: readonly Setting[], context: ChangeContext): boolean {
  const differing: Setting[] = [];
  for (const setting of settings) {
    const value = readSetting(setting.path);
    if (value === undefined) continue;
    const restore = { kind: 'setting', path: setting.path, value } as const;
    if (value !== setting.value) differing.push(setting);
    if (value !== setting.value || context.isRecorded(restore)) context.hold(restore);
  }
  writeSettings(differing);
  return differing.length > 0;
}
