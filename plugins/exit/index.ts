/** Carries clients' packets between the mesh and a device; the kernel does the rest. See docs/exits.md. */
import {
  CLIENT_NETWORKS,
  ExitPolicy,
  FAMILIES,
  NO_PORT,
  Protocol,
  RequestFailed,
  anyHas,
  definePlugin,
  destinationOf,
  exitTermsTopic,
  forEachIpRun,
  openIpDevice,
  sourceOf,
  type Packet,
} from '../../core/index.ts';
import { Clients } from './clients.ts';
import { clientsCommand, manifest, type Context } from './manifest.ts';
import { ruleset } from './ruleset.ts';

export const exit = definePlugin(manifest, (context) => {
  const { options, scope } = context;
  const terms = { policy: [...options.policy], closed: [...options.closed] };
  const policy = new ExitPolicy(terms);
  const networks = [...policy.naming, ...policy.general].map(({ network }) => network);
  const clients = new Clients(context);

  const system = context.use('system');
  system.apply(scope, ruleset(options, policy));
  carryPackets(context, clients);
  for (const family of FAMILIES.filter((one) => networks.some(({ family }) => family === one))) {
    const via = { device: options.device };
    system.apply(scope, { kind: 'route', to: CLIENT_NETWORKS[family], table: 'main', via });
    system.apply(scope, { kind: 'forwarding', family });
  }

  context.use('messages').serve(exitTermsTopic, (_request, from) => {
    const client = clients.admit(from.id);
    if (typeof client === 'string') throw new RequestFailed(client);
    return terms;
  });
  context.watch('regex', (regex) => {
    const forPing = networks.map(({ text }) => `${text}:${NO_PORT}`);
    regex.announce(regex.policyPattern([...terms.policy, ...forPing]));
  });
  context.handle(clientsCommand, () => clients.listed);
  context.describe(() => `${options.device}, clients: ${clients.listed.length}`);
});

function carryPackets(context: Context, clients: Clients): void {
  const mesh = context.use('mesh');
  const refused = context.counter('dropped_not_allowed');
  const overRate = context.counter('dropped_over_rate');
  const counted = (run: readonly Packet[], passed: readonly Packet[]): boolean => {
    overRate.add(run.length - passed.length);
    return passed.length > 0;
  };

  const device = openIpDevice(context, context.options.device, (run) => {
    const client = clients.ownerOf(destinationOf(run[0]));
    if (!client) return;
    const passed = client.inward.pass(run);
    if (counted(run, passed)) mesh.send(client.address, Protocol.FromExit, passed);
  });
  mesh.handle(Protocol.ToExit, {
    onPackets(packets, from) {
      const client = clients.admit(from.id);
      if (typeof client === 'string') return refused.add(packets.length);
      forEachIpRun(packets, (run) => {
        if (!anyHas(client.networks, sourceOf(run[0]))) return refused.add(run.length);
        const passed = client.outward.pass(run);
        if (counted(run, passed)) device.write(passed);
      });
    },
  });
}
