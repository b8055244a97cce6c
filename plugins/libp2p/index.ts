import { definePlugin, ipFamily, type Endpoint, type NodeId } from '../../core/index.ts';
import { watchAddress } from '../common/stream/listening.ts';
import { Connections } from '../common/stream/connections.ts';
import { PREFIX, manifest, parseMultiaddr } from './manifest.ts';

const PROTOCOL = '/weft/link/1.0.0';

export const libp2p = definePlugin(manifest, async (context) => {
  const network = context.use('network');
  const node = await network.startLibp2p({
    publicKey: context.id.key,
    sign: context.use('foreignIdentity').sign,
    protocol: PROTOCOL,
    listen: context.options.listen,
    onStream: (stream, peerId) =>
      connections.accept(stream, { name: stream.remote, isFor: matching(peerId) }),
  });
  const port = context.use('links').addCommunicator({ prefix: PREFIX, resolve });
  const connections = new Connections(context, port);

  /** A peer id is the Weft key in another form, so each stream can serve one node only. */
  function matching(peerId: string): (id: NodeId) => boolean {
    let proven: NodeId | undefined;
    return (id) => {
      if (id.address !== proven?.address && node.peerIdOf(id.key) === peerId) proven = id;
      return id.address === proven?.address;
    };
  }

  async function resolve(address: string, peer: NodeId): Promise<Endpoint[]> {
    const { host, family, port, circuit, peerId: given } = parseMultiaddr(address);
    const peerId = node.peerIdOf(peer.key);
    if (given !== undefined && given !== peerId) {
      throw new Error(
        `the peer id in ${address} is not that of the peer's key, which is ${peerId}`,
      );
    }
    const lookUp = async (name: string): Promise<string[]> => {
      const found = (await network.resolve(name)).filter(
        (ip) => !family || ipFamily(ip) === family,
      );
      if (found.length === 0) throw new Error(`${name} has no IPv${family} address`);
      return found;
    };
    const endpoint = await connections.dial({
      address,
      host,
      network: { resolve: lookUp },
      connect: (ip) => node.connect(`/ip${ipFamily(ip)}/${ip}/tcp/${port}${circuit}/p2p/${peerId}`),
      describe: () => ({ name: address, isFor: matching(peerId) }),
    });
    return [endpoint];
  }

  const ownId = node.peerIdOf(context.id.key);
  context.describe(() => [ownId, ...node.addresses, ...node.problems].join(', '));
  context.reportProblems(() =>
    node.problems.map((detail) => ({ detail, remedy: 'put that right, or change "listen"' })),
  );
  for (const address of context.options.listen.map(parseMultiaddr)) {
    if (!address.circuit) context.reportProblems(watchAddress(network, address));
  }
});
