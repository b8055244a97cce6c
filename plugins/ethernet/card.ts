import {
  messageOf,
  readUint,
  type CommunicatorPort,
  type Counter,
  type DatagramAddress,
  type Endpoint,
  type EthernetRemote,
  type EthernetSocket,
  type Logger,
  type Network,
  type Packet,
  type PluginProblem,
  type Scope,
  type BeaconDomain,
} from '../../core/index.ts';
import { PREFIX } from './manifest.ts';

/** IEEE 802's Local Experimental EtherType 1. */
const ETHER_TYPE = 0x88b5;
/** Cards pad short frames, and some leave the FCS on, so each payload begins with its length. */
const LENGTH_BYTES = 2;
const USUAL_MTU = 1500 - LENGTH_BYTES;
const REOPEN_MS = 500;
/** Links send fragments of up to 512 bytes without asking whether they fit. */
const MIN_MTU = 512 + LENGTH_BYTES;
/** The interface is absent, down or of another kind, which may all change. */
const TRANSIENT_ERRORS = ['ENODEV', 'ENXIO', 'ENETDOWN', 'EMEDIUMTYPE'];

export interface CardContext {
  readonly network: Network;
  readonly log: Logger;
  readonly port: CommunicatorPort;
  readonly beaconDomain: BeaconDomain;
  readonly counts: Record<'sent' | 'received' | 'dropped' | 'malformed', Counter>;
}

/** One named interface, which may be absent, and may come and go. */
export class Card {
  socket?: EthernetSocket;
  /** Why there is no socket. */
  problem?: string;
  private lastSender?: CardEndpoint;

  constructor(
    readonly shared: CardContext,
    private readonly scope: Scope,
    readonly device: string,
  ) {
    this.open();
    scope.defer(() => this.close());
  }

  get problems(): PluginProblem[] {
    const { device, problem, socket } = this;
    if (problem) return [{ detail: problem, remedy: 'bring it up, or correct ethernet.device' }];
    if (socket?.hasCarrier === false) {
      return [{ detail: `${device} has no carrier`, remedy: 'check its cable, and the far end' }];
    }
    if (socket?.mtu === undefined || socket.mtu >= MIN_MTU) return [];
    const remedy = `raise it to ${MIN_MTU} or more`;
    return [{ detail: `the MTU of ${device}, ${socket.mtu}, is too small for a link`, remedy }];
  }

  endpoint(mac: string): Endpoint | undefined {
    return this.socket && new CardEndpoint(this, this.socket, this.socket.remote(mac));
  }

  private open(): void {
    const { network, counts, port, beaconDomain, log } = this.shared;
    try {
      this.socket = network.openEthernet({
        device: this.device,
        etherType: ETHER_TYPE,
        onPackets: (packets, from) => this.receive(packets, from),
        onDrop: (count) => counts.dropped.add(count),
        onForwarded(sent, received) {
          counts.sent.add(sent);
          counts.received.add(received);
        },
        onError: (error) => this.onError(error),
      });
    } catch (error) {
      if (!TRANSIENT_ERRORS.includes(String((error as { code?: unknown }).code))) throw error;
      return this.onError(error);
    }
    if (this.problem) log.info(`${this.device} is up`);
    this.problem = undefined;
    port.refresh();
    beaconDomain.announce();
  }

  private onError(error: unknown): void {
    if (this.problem === undefined) this.shared.log.warn(`${messageOf(error)}; waiting for it`);
    this.problem = messageOf(error);
    this.close();
    this.scope.after(REOPEN_MS, () => this.open());
  }

  private close(): void {
    const { socket } = this;
    this.socket = this.lastSender = undefined;
    socket?.close();
    if (socket) this.shared.port.refresh();
  }

  private receive(packets: readonly Packet[], from: EthernetRemote): void {
    const { counts, port } = this.shared;
    const frames = packets.filter(stripLength);
    counts.malformed.add(packets.length - frames.length);
    counts.received.add(frames.length);
    if (this.lastSender?.remote !== from) {
      this.lastSender = new CardEndpoint(this, this.socket!, from);
    }
    port.receive(frames, this.lastSender);
  }
}

function stripLength(packet: Packet): boolean {
  const length = readUint(packet.bytes, packet.start, LENGTH_BYTES);
  if (LENGTH_BYTES + length > packet.length) return false;
  packet.start += LENGTH_BYTES;
  packet.end = packet.start + length;
  return true;
}

class CardEndpoint implements Endpoint {
  readonly name: string;
  readonly usualMtu = USUAL_MTU;

  constructor(
    private readonly card: Card,
    private readonly socket: EthernetSocket,
    readonly remote: EthernetRemote,
  ) {
    this.name = `${PREFIX}${card.device}/${remote.mac}`;
  }

  get origin(): string {
    return this.remote.mac;
  }

  get datagramAddress(): DatagramAddress | undefined {
    return this.remote.datagramAddress;
  }

  get beaconDomain(): BeaconDomain {
    return this.card.shared.beaconDomain;
  }

  get isOpen(): boolean {
    return this.card.socket === this.socket;
  }

  send(frames: readonly Packet[]): void {
    for (const frame of frames) {
      const { length } = frame;
      frame.push(length & 0xff);
      frame.push(length >> 8);
    }
    this.card.shared.counts.sent.add(frames.length);
    this.remote.send(frames);
  }
}
