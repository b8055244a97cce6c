import { definePlugin, formatHostPort } from '../../core/index.ts';
import { manifest, natCommand } from './manifest.ts';
import { ReflexiveAddresses } from './reflexive.ts';
import { PortMap } from './port-map.ts';
import { Shortcuts } from './shortcuts.ts';

const NO_UDP = {
  detail: 'the plugin udp is not running',
  remedy: 'turn it on, or nat.map_port off',
};

export const nat = definePlugin(manifest, (context) => {
  const reflexive = new ReflexiveAddresses(context);
  let portMap: PortMap | undefined;
  let shortcuts: Shortcuts | undefined;

  context.watch('udp', (udp, scope) => {
    portMap = new PortMap(context, scope, udp);
    if (context.options.shortcuts) {
      shortcuts = new Shortcuts(context, scope, udp, reflexive, () => portMap?.forwarded);
    }
    scope.defer(() => (portMap = shortcuts = undefined));
  });
  Shortcuts.serve(context, () => shortcuts);

  const mapped = (): string | null => (portMap?.mapped ? formatHostPort(portMap.mapped) : null);
  const mappingError = (): string | null => {
    if (!portMap || portMap.mapped || context.options.map_port === 'off') return null;
    return portMap.problem?.detail ?? 'asking the gateway';
  };
  context.handle(natCommand, async () => {
    reflexive.forget();
    const observation = await reflexive.learn();
    return {
      observed: observation.observed.map(formatHostPort),
      behindNat: observation.translated.length > 0,
      mapped: mapped(),
      mappingError: mappingError(),
      shortcuts: shortcuts?.up ?? [],
    };
  });
  context.reportProblems(() => {
    if (context.options.map_port === 'off') return [];
    const problem = portMap ? portMap.problem : NO_UDP;
    return problem ? [{ ...problem, detail: `no public port is mapped: ${problem.detail}` }] : [];
  });
  context.describe(() =>
    [`shortcuts: ${shortcuts?.up.length ?? 'off'}`, mapped() ?? mappingError() ?? []]
      .flat()
      .join('; '),
  );
});
