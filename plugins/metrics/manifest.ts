import { defineManifest, list, listenAddress } from '../../core/index.ts';

export const manifest = defineManifest({
  name: 'metrics',
  api: 1,
  summary: 'Serves figures to Prometheus.',
  capabilities: ['network', 'inspection'],
  options: {
    listen: list(listenAddress, ['127.0.0.1:9741'], 'Where to serve them, to anyone who asks.'),
  },
});
