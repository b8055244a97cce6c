/** The addon's forwarder. targets/native/forwarder has the C. */
import type {
  FlowTable,
  ForwardedKeys,
  ForwardedLink,
  ForwardedSession,
  Forwarder,
  KeysOptions,
  Packet,
  PeerEvents,
} from '../../../core/index.ts';
import type { Addon, Address, Entry, EntryHandle } from '../addon.ts';
import { describeBatch, table } from './batch.ts';
import { RxBuffers } from './rx-buffers.ts';
import { NativeKeys, NativeLink, NativeSession, type NativePeer } from './forwarder-entries.ts';
import { Events, TOTALS_ID } from './forwarder-events.ts';
import { TOTALS, countOf, readDeviceReport, readPeerReport } from './forwarder-reports.ts';

export interface DeviceEvents {
  onPackets(packets: readonly Packet[], from: Address): void;
  onForwarded?(sent: number, received: number): void;
  onDrop(count: number): void;
  /** Reading has failed for good, with this negative errno. */
  onError?(result: number): void;
}

export class NativeForwarder implements Forwarder {
  readonly rx = new RxBuffers();
  private readonly events: Events;
  private count?: (counter: string, amount: number) => void;

  /** A process can start one, and it runs until the process ends. */
  constructor(private readonly addon: Addon) {
    this.events = new Events(addon, this.rx, (count) => this.count?.('forwarder.dropped', count));
    this.events.listeners.set(TOTALS_ID, {
      onReport: (report) => TOTALS.forEach((name, i) => this.count?.(name, countOf(report, i))),
    });
  }

  addKeys(options: KeysOptions): ForwardedKeys {
    return new NativeKeys(this.addon, options);
  }

  addLink(port: number, events: PeerEvents): ForwardedLink {
    const entry = this.addPeer((id) => this.addon.peerAddLink(id, port), events);
    return new NativeLink(this.addon, entry);
  }

  addSession(events: PeerEvents): ForwardedSession {
    const entry = this.addPeer((id) => this.addon.peerAddSession(id), events);
    return new NativeSession(this.addon, entry);
  }

  configureSwitch(mark: number, relays: boolean): void {
    this.addon.forwarderSetSwitch(mark | 0, relays);
  }

  onCount(listener: (counter: string, amount: number) => void): void {
    this.count = listener;
    for (const name of [...TOTALS, 'forwarder.dropped']) listener(name, 0);
  }

  collectReports(): void {
    this.addon.forwarderCollect();
    this.events.read();
  }

  /** Has the thread read a device. Undefined if it has no room, and the engine must read it. */
  addDevice(
    create: (id: number) => EntryHandle | undefined,
    events: DeviceEvents,
  ): Entry | undefined {
    const entry: Entry | undefined = this.events.add(create, {
      onPackets: (packets, from) => events.onPackets(packets, from),
      onReport(report) {
        const { sent, received, dropped, errno } = readDeviceReport(report);
        events.onForwarded?.(sent, received);
        if (dropped > 0) events.onDrop(dropped);
        if (errno > 0 && entry?.handle) events.onError?.(-errno);
      },
    });
    return entry;
  }

  flowTableOf(tun: Entry): FlowTable {
    const { addon } = this;
    return {
      configure({ outboundProtocol, inboundProtocol, isByPorts }) {
        if (tun.handle) {
          addon.deviceSetFlows(tun.handle, outboundProtocol, inboundProtocol, isByPorts);
        }
      },
      add: (direction, sample, peer, onReport) => {
        const [device, to] = [tun.handle, (peer as NativePeer).entry.handle];
        if (!device || !to) return undefined;
        describeBatch([sample], 0, sample.buffer);
        return this.events.add(
          (id) => addon.flowAdd(id, device, to, direction === 'inbound', sample.buffer, table, 1),
          { onReport: (report) => onReport(countOf(report, 0), countOf(report, 1)) },
        );
      },
    };
  }

  private addPeer(create: (id: number) => EntryHandle, events: PeerEvents): Entry {
    return this.events.add(create, {
      onReport: (report) => events.onReport(readPeerReport(report)),
      onPackets: (packets) => events.onSegments(packets),
    })!;
  }
}
