import { definePlugin, type Endpoint, type Listener } from '../../core/index.ts';
import { keepListening, watchAddress } from '../common/stream/listening.ts';
import { Connections } from '../common/stream/connections.ts';
import { PLAIN, SECURE, manifest, parseListenUrl, parseUrl, prefixOf } from './manifest.ts';

export const websocket = definePlugin(manifest, async (context) => {
  const { certificate, key, authority, verify } = context.options;
  const network = context.use('network');
  const [port] = [PLAIN, SECURE].map((prefix) =>
    context.use('links').addCommunicator({ prefix, resolve }),
  );
  const connections = new Connections(context, port);

  async function resolve(url: string): Promise<Endpoint[]> {
    const endpoint = await connections.dial({
      address: url,
      host: parseUrl(url).host,
      network,
      connect: (ip) =>
        network.connectWebSocket({ url, ip, authority, verify: verify || authority !== null }),
      describe: () => ({ name: url }),
    });
    return [endpoint];
  }

  function listen(address: string): Promise<Listener> {
    const prefix = prefixOf(address);
    const tls = certificate !== null && key !== null ? { certificate, key } : undefined;
    if (prefix === SECURE && !tls) {
      throw new Error(`${address} needs the options certificate and key`);
    }
    return network.listenWebSocket({
      ...parseListenUrl(address),
      tls: prefix === SECURE ? tls : undefined,
      onStream: (stream) => connections.accept(stream, { name: prefix + stream.remote }),
    });
  }

  context.describe(await keepListening(context, context.options.listen, listen));
  for (const address of context.options.listen) {
    context.reportProblems(watchAddress(network, parseListenUrl(address)));
  }
});
