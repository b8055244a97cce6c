/** The plugins that carry frames, as the links see them. */
import { refuseMeshHost, isMeshHost } from '../identity/address.ts';
import type { NodeId } from '../identity/identity.ts';
import type { Runtime } from '../runtime.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Communicator, CommunicatorPort, Endpoint } from './communicator.ts';
import type { Links } from './links.ts';
import { Beaconing } from './beacons.ts';

export class Communicators {
  private readonly running = new Set<Communicator>();

  constructor(
    private readonly runtime: Runtime,
    private readonly links: Links,
  ) {}

  add(scope: Scope, communicator: Communicator): CommunicatorPort {
    const { runtime, links } = this;
    const looping = runtime.counters.get('link.dropped_through_mesh');
    const receive = (frames: readonly Packet[], from: Endpoint): void => {
      if (isMeshHost(from.origin)) looping.add(frames.length);
      else links.layer.receive(frames, from);
    };
    const refresh = (): void => {
      this.removePaths(({ isOpen }) => !isOpen, 'its socket was closed');
      links.redial();
    };
    this.running.add(communicator);
    scope.defer(() => {
      this.running.delete(communicator);
      this.removePaths(({ name }) => name.startsWith(communicator.prefix), 'its plugin stopped');
    });
    refresh();
    return {
      receive: runtime.scope.guard(receive),
      refresh,
      openBeaconDomain(options, broadcast) {
        const domain = new Beaconing(runtime, scope.child(), options, broadcast);
        domain.scope.defer(() => links.reviewAll('its beacons were turned off'));
        return domain;
      },
    };
  }

  async resolve(address: string, peer: NodeId): Promise<Endpoint[]> {
    const communicator = [...this.running].find(({ prefix }) => address.startsWith(prefix));
    if (!communicator) throw new Error(`no running plugin can dial ${address}`);
    const endpoints = await communicator.resolve(address, peer);
    const outside = endpoints.filter(({ origin }) => !isMeshHost(origin));
    if (outside.length === 0) endpoints.forEach(({ origin }) => refuseMeshHost(origin));
    return outside;
  }

  private removePaths(isGone: (endpoint: Endpoint) => boolean, reason: string): void {
    for (const { link } of [...this.links.peers.values()]) {
      const gone = link.paths.all.filter(({ endpoint }) => isGone(endpoint));
      if (gone.length > 0 && gone.length === link.paths.all.length) link.hangUp(reason);
      else gone.forEach((path) => link.paths.remove(path, reason));
    }
  }
}
