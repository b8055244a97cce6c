import { definePlugin, parseDialled, parseHostPort, type Endpoint } from '../../core/index.ts';
import { keepListening, watchAddress } from '../common/stream/listening.ts';
import { Connections } from '../common/stream/connections.ts';
import { PREFIX, manifest } from './manifest.ts';

export const tcp = definePlugin(manifest, async (context) => {
  const network = context.use('network');
  const port = context.use('links').addCommunicator({ prefix: PREFIX, resolve });
  const connections = new Connections(context, port);

  async function resolve(address: string): Promise<Endpoint[]> {
    const { host, port } = parseDialled(address.slice(PREFIX.length));
    const endpoint = await connections.dial({
      address,
      host,
      network,
      connect: (ip) => network.connectTcp({ host: ip, port }),
      describe: (stream) => ({ name: PREFIX + stream.remote }),
    });
    return [endpoint];
  }

  const describe = await keepListening(context, context.options.listen, (address) =>
    network.listenTcp({
      ...parseHostPort(address),
      onStream: (stream) => connections.accept(stream, { name: PREFIX + stream.remote }),
    }),
  );
  for (const address of context.options.listen) {
    context.reportProblems(watchAddress(network, parseHostPort(address)));
  }
  context.describe(describe);
});
