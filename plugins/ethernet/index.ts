import {
  Packet,
  Reconciler,
  definePlugin,
  type Communicator,
  type Endpoint,
  type PluginContext,
  type PluginProblem,
  type BeaconDomain,
} from '../../core/index.ts';
import { Card, type CardContext } from './card.ts';
import { PREFIX, manifest, parseAddress } from './manifest.ts';

type Context = PluginContext<typeof manifest>;

const BROADCAST = 'ff:ff:ff:ff:ff:ff';

class EthernetCommunicator implements Communicator {
  readonly prefix = PREFIX;
  private readonly cards = new Map<string, Card>();
  private readonly devices = new Reconciler<string>((device) => this.addCard(device));
  private readonly shared: CardContext & { beaconDomain: BeaconDomain };
  private options: Context['options'];

  constructor(private readonly context: Context) {
    const port = context.use('links').addCommunicator(this);
    this.options = context.options;
    this.shared = {
      network: context.use('network'),
      log: context.log,
      port,
      beaconDomain: port.openBeaconDomain(this.options, (frame) => this.broadcast(frame)),
      counts: {
        sent: context.counter('sent'),
        received: context.counter('received'),
        dropped: context.counter('dropped'),
        malformed: context.counter('dropped_malformed'),
      },
    };
    this.devices.update(this.options.device);
  }

  /** Interfaces that stay keep their links, unless the beacon domain's options change. */
  configure(options: Context['options']): void {
    const { shared } = this;
    const domainOptions = ['beacon', 'password', 'open'] as const;
    if (domainOptions.some((name) => options[name] !== this.options[name])) {
      shared.beaconDomain.close();
      shared.beaconDomain = shared.port.openBeaconDomain(options, (frame) => this.broadcast(frame));
    }
    this.options = options;
    this.devices.update(options.device);
  }

  resolve(address: string): Promise<Endpoint[]> {
    const { device, mac } = parseAddress(address);
    const cards = [...this.cards.values()].filter((card) => !device || card.device === device);
    const endpoints = cards.flatMap((card) => card.endpoint(mac) ?? []);
    if (endpoints.length > 0) return Promise.resolve(endpoints);
    const remedy = `name its interface: weft config add ethernet.device ${device ?? 'NAME'}`;
    return Promise.reject(new Error(cards[0]?.problem ?? `cannot dial ${address}; ${remedy}`));
  }

  describe(): string {
    const { password, open, beacon } = this.options;
    const cards = [...this.cards.values()].map(
      ({ device, socket, problem }) => problem ?? `${device} ${socket?.mac}`,
    );
    const isClosed = beacon > 0 && password === null && !open;
    const remark = isClosed ? '; with no password, beacons find only listed peers' : '';
    return cards.length > 0 ? cards.join(', ') + remark : 'no device is named';
  }

  get problems(): PluginProblem[] {
    if (this.cards.size > 0) return [...this.cards.values()].flatMap(({ problems }) => problems);
    return [{ detail: 'no device is named', remedy: 'run "weft config add ethernet.device NAME"' }];
  }

  private addCard(device: string): () => void {
    const scope = this.context.scope.child();
    this.cards.set(device, new Card(this.shared, scope, device));
    scope.defer(() => this.cards.delete(device));
    return () => scope.close();
  }

  private broadcast(frame: Uint8Array): void {
    for (const card of this.cards.values()) card.endpoint(BROADCAST)?.send([Packet.of(frame)]);
  }
}

export const ethernet = definePlugin(manifest, (context) => {
  const communicator = new EthernetCommunicator(context);
  context.onReconfigure(({ options }) => communicator.configure(options));
  context.reportProblems(() => communicator.problems);
  context.describe(() => communicator.describe());
});
