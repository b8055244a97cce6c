import { definePlugin, formatHostPort } from '../../core/index.ts';
import { manifest, natCommand } from './manifest.ts';
import { Outside } from './outside.ts';
import { PortMap } from './port-map.ts';
import { Shortcuts } from './shortcuts.ts';

export const nat = definePlugin(manifest, (context) => {
  const outside = new Outside(context);
  let portMap: PortMap | undefined;
  let shortcuts: Shortcuts | undefined;

  context.watch('udp', (udp, scope) => {
    portMap = new PortMap(context, scope, udp);
    if (context.options.shortcuts) {
      shortcuts = new Shortcuts(context, scope, udp, outside, () => portMap?.mapped);
    }
    scope.defer(() => (portMap = shortcuts = undefined));
  });
  Shortcuts.serve(context, () => shortcuts);

  const mapped = (): string | null => (portMap?.mapped ? formatHostPort(portMap.mapped) : null);
  context.handle(natCommand, async () => {
    outside.forget();
    const view = await outside.learn();
    return {
      observed: view.observed.map(formatHostPort),
      behindNat: view.outside.length > 0,
      mapped: mapped(),
      mappingError: portMap?.problem ?? null,
      shortcuts: shortcuts?.up ?? [],
    };
  });
  context.describe(() =>
    [`shortcuts: ${shortcuts?.up.length ?? 'off'}`, mapped() ?? portMap?.problem ?? []]
      .flat()
      .join('; '),
  );
});
