/** Lets clients out of the mesh through a device; the kernel does the rest. See docs/exits.md. */
import { RequestFailed, definePlugin, familiesIn } from '../../core/index.ts';
import { CLIENT_NETWORKS, exitPolicyTopic } from '../common/ip/exit-protocol.ts';
import { Clients } from './clients.ts';
import { Gateway } from './gateway.ts';
import { clientsCommand, manifest, uplinkCommand } from './manifest.ts';
import { Policy } from './policy.ts';
import { ruleset } from './ruleset.ts';
import { Uplinks } from './uplinks.ts';

export const exit = definePlugin(manifest, (context) => {
  const { options, scope } = context;
  const policy = new Policy(options);
  const networks = policy.written.rules.map(({ network }) => network);
  const clients = new Clients(context, context.use('memory'));
  const uplinks = new Uplinks(context, policy.enforced);

  const system = context.use('system');
  system.apply(scope, ruleset(options, policy));
  const { device } = new Gateway(context, policy, clients, uplinks);
  for (const family of familiesIn(networks)) {
    const via = { device: options.device };
    system.apply(scope, { kind: 'route', to: CLIENT_NETWORKS[family], table: 'main', via });
    system.apply(scope, { kind: 'forwarding', family });
  }
  uplinks.startProbing(device);

  context.use('messages').serve(exitPolicyTopic, (_request, from) => {
    const reason = clients.refusalReason(from.id);
    if (reason) throw new RequestFailed(reason);
    const { outages } = uplinks;
    return outages.length > 0 ? { ...policy.advertised, outages } : policy.advertised;
  });
  context.watch('regex', (regex) => regex.announce(regex.policyPattern(policy.announced)));
  context.handle(clientsCommand, () => clients.listed);
  context.handle(uplinkCommand, (_args, call) => uplinks.views(call.scope));
  context.describe(() => `${options.device}, clients: ${clients.listed.length}`);
  context.reportProblems(() => uplinks.problems);
});
