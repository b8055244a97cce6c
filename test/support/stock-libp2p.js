/** A js-libp2p node with none of Weft's code: a circuit relay that dials the multiaddrs on its stdin. */
import { createInterface } from 'node:readline';
import { noise } from '@chainsafe/libp2p-noise';
import { yamux } from '@chainsafe/libp2p-yamux';
import { circuitRelayServer } from '@libp2p/circuit-relay-v2';
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys';
import { identify } from '@libp2p/identify';
import { tcp } from '@libp2p/tcp';
import { multiaddr } from '@multiformats/multiaddr';
import { createLibp2p } from 'libp2p';

// libp2p needs this, and Node 20 lacks it.
Promise.withResolvers ??= () => {
  const settlers = {};
  settlers.promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return settlers;
};

const node = await createLibp2p({
  privateKey: await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(7)),
  addresses: { listen: ['/ip4/0.0.0.0/tcp/4001'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { identify: identify(), relay: circuitRelayServer() },
});
console.log(node.peerId.toString());

for await (const address of createInterface({ input: process.stdin })) {
  const connection = await node.dial(multiaddr(address));
  const { peerId, protocols } = await node.services.identify.identify(connection);
  console.log(JSON.stringify({ peerId: peerId.toString(), protocols }));
}
