/** How the host reaches the mesh through the interface, and only through it. */
import { readUint32, type PluginContext, type RuleChange } from '../../core/index.ts';
import type { manifest } from './manifest.ts';

type Context = PluginContext<typeof manifest>;

export const MESH_PREFIX_LENGTH = 8;
const MESH = `fc00::/${MESH_PREFIX_LENGTH}`;
/** Ahead of the rules of sites and of the vpn. */
const RULE_PRIORITY = 7430;
const FIRST_TABLE = 1_000_000_000;
const TABLES = 1_000_000_000;

/** While the interface is missing, traffic for the mesh must not take the default route. */
export function guardMeshTraffic(context: Context): void {
  const setChanges = context.use('system').want(context.scope);
  setChanges([{ kind: 'route', to: MESH, table: 'main', via: 'unreachable' }]);
}

export function routeMeshTraffic(context: Context): void {
  const { id, options, scope } = context;
  const { device, mtu } = options;
  const system = context.use('system');
  system.apply(scope, { kind: 'link', device, mtu });

  // Another daemon on this host has a route to the mesh too, so each address gets a table of its own.
  const table = FIRST_TABLE + (readUint32(id.addressBytes, 12) % TABLES);
  const fromHere: Omit<RuleChange, 'priority' | 'table'> = {
    kind: 'rule',
    family: 6,
    from: id.address,
    to: MESH,
  };
  system.want(scope)([
    { kind: 'address', device, address: id.address, prefixLength: MESH_PREFIX_LENGTH },
    { kind: 'route', to: MESH, table, via: { device } },
    { ...fromHere, priority: RULE_PRIORITY, isLocal: true, table },
    // Other nodes trust this address, so a forwarded packet that claims it goes no further.
    { ...fromHere, priority: RULE_PRIORITY + 1, table: 'unreachable' },
  ]);
}
