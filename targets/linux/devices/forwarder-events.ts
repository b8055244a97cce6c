/** Hands the forwarder's events to the owners of its entries. */
import type { Packet } from '../../../core/index.ts';
import {
  ADDRESS_WORDS,
  errnoName,
  type Addon,
  type Address,
  type Entry,
  type EntryHandle,
  type WatchHandle,
} from '../addon.ts';
import type { RxBuffers } from './rx-buffers.ts';
import { idOf, isLast } from './forwarder-reports.ts';

/** The words of a `struct event`. */
const Field = { Type: ADDRESS_WORDS, Id: ADDRESS_WORDS + 1, Protocol: ADDRESS_WORDS + 2 } as const;
const EVENT_WORDS = ADDRESS_WORDS + 5;
const EventType = { Datagram: 0, TunFrame: 1, Unit: 2, Report: 3 } as const;

export const TOTALS_ID = 0;
const MAX_ID = 2 ** 30 - 1;

export interface Listener {
  onReport(report: Packet): void;
  /** `from` is valid only during the call. */
  onPackets?(packets: readonly Packet[], from: Address): void;
}

export class Events {
  /** An entry stays here until its last report, so that no count is lost and no id is confused. */
  readonly listeners = new Map<number, Listener>();
  private readonly event = new Int32Array(EVENT_WORDS);
  private readonly from: Address = this.event.subarray(0, ADDRESS_WORDS);
  private readonly fd: number;
  private watch?: WatchHandle;
  private lastId = TOTALS_ID;
  private isReading = false;

  constructor(
    private readonly addon: Addon,
    private readonly rx: RxBuffers,
    private readonly onDrop: (count: number) => void,
  ) {
    this.fd = addon.forwarderStart();
    if (this.fd < 0) throw new Error(`cannot start the forwarder (${errnoName(this.fd)})`);
  }

  add(create: (id: number) => EntryHandle | undefined, listener: Listener): Entry | undefined {
    let id = this.lastId;
    do id = (id % MAX_ID) + 1;
    while (this.listeners.has(id));
    const handle = create(id);
    if (!handle) return undefined;
    this.lastId = id;
    this.watch ??= this.addon.watch(this.fd, () => this.read());
    const entry = {
      handle: handle as EntryHandle | undefined,
      close: (): void => {
        entry.handle = undefined;
        this.addon.forwarderClose(handle);
      },
    };
    this.listeners.set(id, {
      onReport: (report) => listener.onReport(report),
      onPackets: (packets, from) => entry.handle && listener.onPackets?.(packets, from),
    });
    return entry;
  }

  read(): void {
    const { addon, event, rx, deliver } = this;
    if (this.isReading) return;
    this.isReading = true;
    try {
      const dropped = addon.forwarderRead(event, rx.buffer, rx.table, rx.count, deliver);
      if (dropped > 0) this.onDrop(dropped);
    } finally {
      this.isReading = false;
    }
  }

  private readonly deliver = (count: number, ecn: number, openedLayers: number): boolean => {
    const { event } = this;
    const packets = this.rx.take(count, ecn, openedLayers);
    if (event[Field.Type] === EventType.Report) {
      for (const report of packets) this.onReport(report);
      return true;
    }
    if (event[Field.Type] === EventType.Unit) {
      for (const packet of packets) packet.push(event[Field.Protocol]);
    }
    this.listeners.get(event[Field.Id])?.onPackets?.(packets, this.from);
    return true;
  };

  private onReport(report: Packet): void {
    const id = idOf(report);
    this.listeners.get(id)?.onReport(report);
    if (isLast(report)) this.listeners.delete(id);
    // With only the totals left, the watch must not keep the process alive.
    if (this.listeners.size > 1 || !this.watch) return;
    this.addon.unwatch(this.watch);
    this.watch = undefined;
  }
}
