/** js-libp2p: TCP, Noise, yamux, identify and circuit relays. It is bundled apart, and loaded only for its plugin. */
import { noise } from '@chainsafe/libp2p-noise';
import { yamux } from '@chainsafe/libp2p-yamux';
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2';
import { publicKeyFromRaw } from '@libp2p/crypto/keys';
import { identify } from '@libp2p/identify';
import type * as P2p from '@libp2p/interface';
import { peerIdFromPublicKey } from '@libp2p/peer-id';
import { tcp } from '@libp2p/tcp';
import { multiaddr, type Multiaddr } from '@multiformats/multiaddr';
import { pushable } from 'it-pushable';
import { createLibp2p } from 'libp2p';
import {
  isMeshHost,
  messageOf,
  type Libp2pNode,
  type Libp2pOptions,
  type Stream,
  type StreamEvents,
} from '../../../core/index.ts';
import { edwardsKeyOf } from '../crypto/xeddsa.ts';
import { causeOfFailure } from '../../linux/sockets/servers.ts';
import { provideWithResolvers } from './with-resolvers.ts';

const CONNECT_TIMEOUT_MS = 10_000;
const RELISTEN_MS = 3000;
const MAX_CONNECTIONS = 300;
/** A stock relay limits its circuits, and libp2p then runs only the protocols that opt in. */
const STREAM_SETTINGS = { runOnLimitedConnection: true };

interface Transports {
  listen(addresses: Multiaddr[]): Promise<void>;
  getAddrs(): Multiaddr[];
}

export async function startLibp2p(options: Libp2pOptions): Promise<Libp2pNode> {
  provideWithResolvers();
  const node = await createLibp2p({
    privateKey: privateKeyOf(options),
    transports: [tcp(), circuitRelayTransport()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager: { maxConnections: MAX_CONNECTIONS },
    connectionGater: { denyDialMultiaddr: (address) => isMeshHost(hostOf(address)) },
    services: {
      identify: identify(),
      transports: ({ transportManager }: { transportManager: Transports }) => ({
        manager: transportManager,
      }),
    },
  });
  await node.handle(
    options.protocol,
    ({ stream, connection }) =>
      options.onStream(new Libp2pStream(stream, connection), connection.remotePeer.toString()),
    { ...STREAM_SETTINGS, maxInboundStreams: 4 },
  );
  const listeners = new Listeners(node.services.transports.manager, options.listen);
  await listeners.start();

  return {
    get addresses() {
      return listeners.addresses;
    },
    get problems() {
      return [...listeners.problems.values()];
    },
    peerIdOf: (key) => peerIdFromPublicKey(publicKeyOf(key)).toString(),
    connect: (address) => connect(node, address, options.protocol),
    close() {
      listeners.stop();
      Promise.resolve(node.stop()).catch(() => {});
    },
  };
}

async function connect(node: P2p.Libp2p, address: string, protocol: string): Promise<Stream> {
  const signal = AbortSignal.timeout(CONNECT_TIMEOUT_MS);
  let connection: P2p.Connection | undefined;
  try {
    connection = await dial(node, address, signal);
    const stream = await connection.newStream(protocol, { ...STREAM_SETTINGS, signal });
    return new Libp2pStream(stream, connection, true);
  } catch (cause) {
    connection?.abort(new Error('no stream'));
    const reason = signal.aborted ? 'no answer' : causeOfFailure(cause);
    throw new Error(`cannot connect to ${address}: ${reason}`, { cause });
  }
}

/**
 * libp2p joins all dials to one peer id, so that a dead address would hold up the others. The socket
 * is therefore dialled with no id, which is checked afterwards. A circuit then finds its relay connected.
 */
async function dial(
  node: P2p.Libp2p,
  address: string,
  signal: AbortSignal,
): Promise<P2p.Connection> {
  const [socket, firstId] = address.split(/\/p2p\/(\w+)/);
  const isRelayed = relayOf(address) !== undefined;
  const isConnected = node.getPeers().some((peer) => peer.toString() === firstId);
  // Force a new connection, since a link dials only when its last one has gone silent.
  const settings = { signal, force: true };
  if (!(isRelayed && isConnected)) {
    const connection = await node.dial(multiaddr(socket), settings);
    if (connection.remotePeer.toString() !== firstId) {
      connection.abort(new Error('another peer'));
      throw new Error(`its peer id is ${connection.remotePeer.toString()}`);
    }
    if (!isRelayed) return connection;
  }
  return node.dial(multiaddr(address), settings);
}

function publicKeyOf(x25519Key: Uint8Array): P2p.Ed25519PublicKey {
  return publicKeyFromRaw(edwardsKeyOf(x25519Key) ?? new Uint8Array(32)) as P2p.Ed25519PublicKey;
}

/** An XEdDSA signature is an Ed25519 one, so libp2p needs only a way to ask for it. */
function privateKeyOf({ publicKey, sign }: Libp2pOptions): P2p.Ed25519PrivateKey {
  const key: P2p.Ed25519PrivateKey = {
    type: 'Ed25519',
    publicKey: publicKeyOf(publicKey),
    raw: new Uint8Array(0),
    equals: (other) => other === key,
    sign: (message) => sign(message.subarray()),
  };
  return key;
}

function hostOf(address: Multiaddr): string {
  return address.toString().split('/')[2] ?? '';
}

/** Retries listening: libp2p gives up on a relay that is down at the start, or goes down. */
class Listeners {
  readonly problems = new Map<string, string>();
  private readonly bound = new Set<string>();
  private timer?: NodeJS.Timeout;
  private isStopped = false;

  constructor(
    private readonly transports: Transports,
    private readonly wanted: readonly string[],
  ) {}

  get addresses(): string[] {
    return this.transports.getAddrs().map(String);
  }

  /** Waits for the sockets only, since a relay may take long to fail. */
  async start(): Promise<void> {
    for (const address of this.wanted) if (!relayOf(address)) await this.listen(address);
    void this.relisten();
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  private async relisten(): Promise<void> {
    for (const address of this.wanted) {
      const relay = relayOf(address);
      const isUp = relay
        ? this.addresses.some((one) => relayOf(one) === relay)
        : this.bound.has(address);
      if (!isUp && !this.isStopped) await this.listen(address);
    }
    if (!this.isStopped) this.timer = setTimeout(() => void this.relisten(), RELISTEN_MS);
  }

  private async listen(address: string): Promise<void> {
    try {
      await this.transports.listen([multiaddr(address)]);
      this.bound.add(address);
      this.problems.delete(address);
    } catch (error) {
      const cause = /: (\w*Error: .*)/.exec(messageOf(error))?.[1] ?? messageOf(error);
      this.problems.set(address, `cannot listen at ${address}: ${cause}`);
    }
  }
}

function relayOf(address: string): string | undefined {
  return /\/p2p\/(\w+)\/p2p-circuit/.exec(address)?.[1];
}

class Libp2pStream implements Stream {
  readonly remote: string;
  readonly host: string;
  private readonly output = pushable();

  constructor(
    private readonly stream: P2p.Stream,
    private readonly connection: P2p.Connection,
    private readonly ownsConnection = false,
  ) {
    this.remote = connection.remoteAddr.toString();
    this.host = hostOf(connection.remoteAddr);
  }

  get queuedBytes(): number {
    return this.output.readableLength;
  }

  start({ onData, onClose }: StreamEvents): void {
    const read = async (): Promise<void> => {
      for await (const list of this.stream.source) for (const bytes of list) onData(bytes);
    };
    Promise.race([read(), this.stream.sink(this.output)]).then(
      () => onClose('the far end closed the stream'),
      (error: unknown) => onClose(causeOfFailure(error)),
    );
  }

  write(bytes: Uint8Array): void {
    this.output.push(new Uint8Array(bytes));
  }

  close(): void {
    const reason = new Error('the link no longer needs it');
    this.output.end();
    this.stream.abort(reason);
    if (this.ownsConnection) this.connection.abort(reason);
  }
}
