/** Policy routing that leads traffic into a plugin's device, but never Weft's own links. */
import { option, types, type Option, type ValueType } from '../../config/options.ts';
import { UsageError } from '../../errors.ts';
import type { Capabilities } from '../../kernel/capabilities.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { SystemChange } from '../../system.ts';
import { nft } from './nft.ts';
import { Prefix, type Family } from './prefix.ts';

const MAX_DIALLED_HOSTS = 256;
/** The order of the rules, from the configured priority on. */
const Step = { OwnLinks: 0, NoFurther: 1, Overrides: 1, MainTable: 2, OwnTable: 3 } as const;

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
      'The first of its four rule priorities.',
    ),
  };
}

/** Has the system consult the plugin's table for these families. */
export function steer(
  system: Capabilities['system'],
  scope: Scope,
  { device, mark, table, priority }: Steering,
  families: readonly Family[],
): void {
  const apply = (change: SystemChange): void => system.apply(scope, change);
  apply({ kind: 'mark', bits: mark });
  apply(keepOutside(device, mark));
  // Strict reverse-path filters must see the same routes as packets do.
  apply({ kind: 'setting', path: 'ipv4/conf/all/src_valid_mark', value: '1', isOptional: true });

  const dialled = new Map<string, Scope>();
  system.onDial(scope, (host) => {
    const { family, text: to } = Prefix.parse(host);
    if (!families.includes(family)) return;
    const rules = scope.child();
    const rule = { kind: 'rule', family, to, isLocal: true } as const;
    const known = dialled.get(host);
    dialled.delete(host);
    dialled.set(host, known ?? rules);
    if (known) return rules.close();
    system.apply(rules, { ...rule, priority: priority + Step.OwnLinks, table: 'main' });
    system.apply(rules, { ...rule, priority: priority + Step.NoFurther, table: 'unreachable' });
    const [[stalest, itsRules]] = dialled;
    if (dialled.size > MAX_DIALLED_HOSTS && dialled.delete(stalest)) itsRules.close();
  });
  for (const family of families) {
    apply({ kind: 'rule', family, priority: priority + Step.OwnTable, unlessMarked: mark, table });
  }
}

/** Within a network, the main table's routes win if they are at least as long as `length`. */
export function preferMain({ priority }: Steering, within: Prefix, length: number): SystemChange {
  return {
    kind: 'rule',
    family: within.family,
    priority: priority + Step.MainTable,
    to: within.text,
    table: 'main',
    longerThan: Math.max(0, length - 1),
  };
}

/** Within a network, the plugin's table wins over all of the main table's routes. */
export function overrideMain({ priority, mark, table }: Steering, within: Prefix): SystemChange {
  return {
    kind: 'rule',
    family: within.family,
    priority: priority + Step.Overrides,
    to: within.text,
    unlessMarked: mark,
    table,
  };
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
