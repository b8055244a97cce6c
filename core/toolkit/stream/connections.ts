/** What communicators over streams share: they only open streams, and this makes endpoints of them. */
import { isMeshHost, refuseMeshHost } from '../../identity/address.ts';
import type { PluginContext } from '../../kernel/manifest.ts';
import type { CommunicatorPort, Endpoint } from '../../link/communicator.ts';
import type { Network, Stream } from '../../network.ts';
import { ipFamily } from '../../util/host-port.ts';
import { Scratch } from './records.ts';
import { StreamEndpoint, type Naming, type Wiring } from './stream-endpoint.ts';

/** Of those that came in: all, and those that no link has taken up. */
const MAX_ACCEPTED = { all: 1024, unclaimed: 128 };
const MAX_HOSTS_TRIED = 4;

export type StreamContext = Pick<PluginContext, 'scope' | 'log' | 'now' | 'counter'>;

export class Connections {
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

/** Tries a host's addresses side by side, and keeps the first stream that opens. */
export async function connectToAny(
  network: Pick<Network, 'resolve'>,
  host: string,
  connect: (ip: string) => Promise<Stream>,
): Promise<Stream> {
  const found = ipFamily(host) ? [host] : await network.resolve(host);
  const outside = found.filter((ip) => !isMeshHost(ip));
  if (outside.length === 0) found.forEach(refuseMeshHost);
  const attempts = outside.slice(0, MAX_HOSTS_TRIED).map(connect);
  const first = await Promise.any(attempts).catch(() => attempts[0]);
  for (const attempt of attempts) {
    attempt.then((stream) => stream !== first && stream.close()).catch(() => {});
  }
  return first;
}
