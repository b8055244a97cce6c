/** What communicators over streams share: they only open streams, and this makes endpoints of them. */
import {
  interleaveFamilies,
  ipFamily,
  isMeshHost,
  refuseMeshHost,
  type CommunicatorPort,
  type Endpoint,
  type Network,
  type PluginContext,
  type Stream,
} from '../../../core/index.ts';
import { raceConnections } from './happy-eyeballs.ts';
import { Scratch } from './records.ts';
import { StreamEndpoint, type Naming, type Wiring } from './stream-endpoint.ts';

/** Of those that came in: all, and those that no link has taken up. */
const MAX_ACCEPTED = { all: 1024, unclaimed: 128 };
const MAX_FRUITLESS = 1024;

export type StreamContext = Pick<PluginContext, 'scope' | 'log' | 'now' | 'counter'>;

export interface Dial {
  /** The peer's address, as in the config. */
  readonly address: string;
  readonly host: string;
  readonly network: Pick<Network, 'resolve'>;
  connect(this: void, ip: string): Promise<Stream>;
  naming(this: void, stream: Stream): Omit<Naming, 'via'>;
}

export class Connections {
  /** The addresses whose last stream no link took up, longest ago first. */
  private readonly fruitless = new Set<string>();
  private readonly accepted = new Set<StreamEndpoint>();
  private readonly wiring: Wiring;
  private opened = 0;

  constructor(
    private readonly context: StreamContext,
    port: CommunicatorPort,
  ) {
    const counts = { sent: context.counter('sent'), received: context.counter('received') };
    this.wiring = { clock: context, port, scratch: new Scratch(), counts };
  }

  /** Connects to one of a host's IP addresses. Those that gave a stream but no link go last. */
  async dial({ address, host, network, connect, naming }: Dial): Promise<StreamEndpoint> {
    const { fruitless } = this;
    const keyOf = (ip: string): string => `${address} ${ip}`;
    const ips = await addressesOf(network, host);
    const order = [...fruitless];
    ips.sort((a, b) => order.indexOf(keyOf(a)) - order.indexOf(keyOf(b)));

    const { stream, ip } = await raceConnections(ips, connect, this.context.scope);
    const endpoint = this.endpointOf(stream, naming(stream));
    endpoint.scope.defer(() => {
      fruitless.delete(keyOf(ip));
      if (endpoint.isHeld) return;
      const [oldest] = fruitless.add(keyOf(ip));
      if (fruitless.size > MAX_FRUITLESS) fruitless.delete(oldest);
    });
    return endpoint;
  }

  /** For a stream that this node opened. */
  endpointOf(stream: Stream, naming: Omit<Naming, 'via'>): StreamEndpoint {
    const via = String(++this.opened);
    return new StreamEndpoint(this.wiring, this.context.scope.child(), stream, { ...naming, via });
  }

  /** For one that came in. Among strangers, the host that has most makes room. */
  accept(stream: Stream, naming: Omit<Naming, 'via'>): void {
    const unclaimed = [...this.accepted].filter(({ isHeld }) => !isHeld);
    if (unclaimed.length >= MAX_ACCEPTED.unclaimed || this.accepted.size >= MAX_ACCEPTED.all) {
      this.context.counter('connections_refused').add();
      if (unclaimed.length === 0) return stream.close();
      oldestOfGreediest(unclaimed).close();
    }
    const endpoint = this.endpointOf(stream, naming);
    this.accepted.add(endpoint);
    endpoint.scope.defer(() => this.accepted.delete(endpoint));
  }
}

function oldestOfGreediest(endpoints: readonly StreamEndpoint[]): StreamEndpoint {
  const counts = new Map<Endpoint['origin'], number>();
  for (const { origin } of endpoints) counts.set(origin, (counts.get(origin) ?? 0) + 1);
  const most = Math.max(...counts.values());
  return endpoints.find(({ origin }) => counts.get(origin) === most)!;
}

/**
 * Keeps the first stream that opens to any of a host's addresses. `Connections.dial` also gets past
 * an address that takes the call and is not the peer.
 */
export async function connectToAny(
  network: Pick<Network, 'resolve'>,
  host: string,
  connect: (ip: string) => Promise<Stream>,
): Promise<Stream> {
  return (await raceConnections(await addressesOf(network, host), connect)).stream;
}

async function addressesOf(network: Pick<Network, 'resolve'>, host: string): Promise<string[]> {
  const found = ipFamily(host) ? [host] : await network.resolve(host);
  const outside = found.filter((ip) => !isMeshHost(ip));
  if (outside.length === 0) found.forEach(refuseMeshHost);
  return interleaveFamilies(outside, (ip) => ip);
}
