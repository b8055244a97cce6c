import {
  defineManifest,
  hostPortForm,
  list,
  listenAddress,
  parseHostPort,
} from '../../core/index.ts';
import { checkListeners } from '../common/stream/listening.ts';

export const PREFIX = 'tcp://';

export const manifest = defineManifest(
  {
    name: 'tcp',
    api: 1,
    summary: 'Carries links over TCP.',
    capabilities: ['network', 'links'],
    dials: [hostPortForm(PREFIX)],
    whenOnlyDialling: { listen: [] },
    options: {
      listen: list(listenAddress, ['0.0.0.0:7441', '[::]:7441'], 'Where to listen.'),
    },
  },
  ({ options }, report) => checkListeners([...new Set(options.listen)].map(parseHostPort), report),
);
