/** See docs/monitoring.md. */
import { definePlugin, parseHostPort, utf8 } from '../../core/index.ts';
import { CONTENT_TYPE, exposition } from './exposition.ts';
import { manifest } from './manifest.ts';

export const metrics = definePlugin(manifest, async (context) => {
  const { listen } = context.options;
  const node = context.use('inspection');
  const read = async (): Promise<Uint8Array> =>
    utf8(exposition(await node.status(), await node.peers(), node.counters()));
  for (const address of listen) {
    await context.use('network').serveHttp(parseHostPort(address), { type: CONTENT_TYPE, read });
  }
  context.describe(() => listen.map((address) => `http://${address}/metrics`).join(', '));
});
