/** Turns the streams that a communicator opens or accepts into endpoints for links. */
import {
  LruMap,
  interleaveFamilies,
  ipFamily,
  isMeshHost,
  largestShare,
  refuseMeshHost,
  type CommunicatorPort,
  type Network,
  type PluginContext,
  type Stream,
} from '../../../core/index.ts';
import { raceConnections } from './happy-eyeballs.ts';
import { RecordBuffers } from './records.ts';
import { StreamEndpoint, type EndpointInfo, type SharedStreamState } from './stream-endpoint.ts';

/** Limits on inbound streams: on all of them, and on those that no link has claimed. */
const MAX_ACCEPTED = { all: 1024, unclaimed: 128 };
const MAX_UNCLAIMED_DIALS = 1024;

export type StreamContext = Pick<PluginContext, 'scope' | 'log' | 'now' | 'counter'>;

interface Dial {
  /** The peer's address, as in the config. */
  readonly address: string;
  readonly host: string;
  readonly network: Pick<Network, 'resolve'>;
  connect(this: void, ip: string): Promise<Stream>;
  describe(this: void, stream: Stream): Omit<EndpointInfo, 'via'>;
}

export class Connections {
  /** The addresses whose last stream no link claimed, the oldest first. */
  private readonly unclaimedDials = new LruMap<string, true>(MAX_UNCLAIMED_DIALS);
  private readonly accepted = new Set<StreamEndpoint>();
  private readonly shared: SharedStreamState;
  private opened = 0;

  constructor(
    private readonly context: StreamContext,
    port: CommunicatorPort,
  ) {
    const counts = { sent: context.counter('sent'), received: context.counter('received') };
    this.shared = { clock: context, port, buffers: new RecordBuffers(), counts };
  }

  /** Connects to one of a host's IP addresses. Those that gave a stream but no link go last. */
  async dial({ address, host, network, connect, describe }: Dial): Promise<StreamEndpoint> {
    const { unclaimedDials } = this;
    const keyOf = (ip: string): string => `${address} ${ip}`;
    const ips = await addressesOf(network, host);
    const order = [...unclaimedDials.keys()];
    ips.sort((a, b) => order.indexOf(keyOf(a)) - order.indexOf(keyOf(b)));

    const { stream, ip } = await raceConnections(ips, connect, this.context.scope);
    const endpoint = this.endpointOf(stream, describe(stream));
    endpoint.scope.defer(() => {
      if (endpoint.isHeld) unclaimedDials.delete(keyOf(ip));
      else unclaimedDials.set(keyOf(ip), true);
    });
    return endpoint;
  }

  /** Wraps a stream in an endpoint, which closes unless a link claims it soon. */
  endpointOf(stream: Stream, info: Omit<EndpointInfo, 'via'>): StreamEndpoint {
    const via = String(++this.opened);
    return new StreamEndpoint(this.shared, this.context.scope.child(), stream, { ...info, via });
  }

  /** Takes an inbound stream. At a limit, the host with most unclaimed streams loses its oldest. */
  accept(stream: Stream, info: Omit<EndpointInfo, 'via'>): void {
    const unclaimed = [...this.accepted].filter(({ isHeld }) => !isHeld);
    if (unclaimed.length >= MAX_ACCEPTED.unclaimed || this.accepted.size >= MAX_ACCEPTED.all) {
      this.context.counter('connections_refused').add();
      if (unclaimed.length === 0) return stream.close();
      largestShare(unclaimed, ({ origin }) => [origin])[0].close();
    }
    const endpoint = this.endpointOf(stream, info);
    this.accepted.add(endpoint);
    endpoint.scope.defer(() => this.accepted.delete(endpoint));
  }
}

async function addressesOf(network: Pick<Network, 'resolve'>, host: string): Promise<string[]> {
  const found = ipFamily(host) ? [host] : await network.resolve(host);
  const outside = found.filter((ip) => !isMeshHost(ip));
  if (outside.length === 0) found.forEach(refuseMeshHost);
  return interleaveFamilies(outside, (ip) => ip);
}
