import {
  Connections,
  connectToAny,
  definePlugin,
  keepListening,
  parseDialled,
  parseHostPort,
  type Endpoint,
} from '../../core/index.ts';
import { PREFIX, manifest } from './manifest.ts';

export const tcp = definePlugin(manifest, async (context) => {
  const network = context.use('network');
  const port = context.use('links').addCommunicator({ prefix: PREFIX, resolve });
  const connections = new Connections(context, port);

  async function resolve(address: string): Promise<Endpoint[]> {
    const { host, port } = parseDialled(address.slice(PREFIX.length));
    const stream = await connectToAny(network, host, (ip) =>
      network.connectTcp({ host: ip, port }),
    );
    return [connections.endpointOf(stream, { name: PREFIX + stream.remote })];
  }

  const describe = await keepListening(context, context.options.listen, (address) =>
    network.listenTcp({
      ...parseHostPort(address),
      onStream: (stream) => connections.accept(stream, { name: PREFIX + stream.remote }),
    }),
  );
  context.describe(describe);
});
