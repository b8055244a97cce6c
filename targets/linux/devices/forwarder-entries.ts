/** The forwarder's keys, links and sessions, as the core uses them. */
import type {
  DatagramAddress,
  ForwardedKeys,
  ForwardedLink,
  ForwardedPeer,
  ForwardedSession,
  KeysOptions,
  LinkSettings,
} from '../../../core/index.ts';
import {
  ADDRESS_WORDS,
  MAX_BATCH,
  type Addon,
  type Address,
  type Entry,
  type EntryHandle,
} from '../addon.ts';

const KeyFlag = { HeaderOnly: 1, Units: 2, Ecn: 4 } as const;
const NO_ADDRESS: Address = new Int32Array(ADDRESS_WORDS);

const batchCounters = new Int32Array(MAX_BATCH);

/** One object stands for one address, so that a change is told by comparing objects. */
export class SocketAddress {
  constructor(
    readonly socket: Entry,
    readonly address: Address,
  ) {}
}

export class NativeKeys implements ForwardedKeys {
  readonly handle: EntryHandle;

  constructor(
    private readonly addon: Addon,
    options: KeysOptions,
  ) {
    const { localIndex, remoteIndex, lifetimeMs, cipherName, sendKey, receiveKey } = options;
    const flags =
      (options.allowsHeaderOnly ? KeyFlag.HeaderOnly : 0) |
      (options.allowsUnits ? KeyFlag.Units : 0) |
      (options.carriesEcn ? KeyFlag.Ecn : 0);
    const indexes = [localIndex | 0, remoteIndex | 0] as const;
    this.handle = addon.keysAdd(...indexes, lifetimeMs, flags, cipherName, sendKey, receiveKey);
  }

  assignTo(peer: ForwardedPeer): void {
    const { handle } = (peer as NativePeer).entry;
    if (handle) this.addon.keysAssign(this.handle, handle);
  }

  reserve(count: number): number | undefined {
    const first = this.addon.keysReserve(this.handle, count);
    return first < 0 ? undefined : first;
  }

  accept(counters: number[]): void {
    for (let from = 0; from < counters.length; from += MAX_BATCH) {
      const count = Math.min(MAX_BATCH, counters.length - from);
      for (let row = 0; row < count; row++) batchCounters[row] = counters[from + row];
      this.addon.keysAccept(this.handle, count, batchCounters);
      for (let row = 0; row < count; row++) counters[from + row] = batchCounters[row];
    }
  }

  close(): void {
    this.addon.forwarderClose(this.handle);
  }
}

/** Once it is closed, its methods do nothing. */
export class NativePeer implements ForwardedPeer {
  constructor(
    protected readonly addon: Addon,
    readonly entry: Entry,
  ) {}

  sealWith(keys: ForwardedKeys | undefined): void {
    const { handle } = this.entry;
    if (handle) this.addon.peerSealWith(handle, !!keys, (keys as NativeKeys | undefined)?.handle);
  }

  allowUnits(bytes: number, forMs: number): void {
    if (this.entry.handle) this.addon.peerAllowUnits(this.entry.handle, bytes, forMs);
  }

  close(): void {
    this.entry.close();
  }
}

export class NativeLink extends NativePeer implements ForwardedLink {
  private settings: LinkSettings = { to: undefined, from: undefined, mtu: 0, isShortcut: false };

  configure(settings: LinkSettings): void {
    const { handle } = this.entry;
    const { to, from, mtu, isShortcut } = settings;
    const before = this.settings;
    if (!handle) return;
    this.settings = settings;
    // Nothing may leave by the old path with the new MTU, nor the other way round.
    if (to !== before.to) this.setAddress(handle, true, undefined);
    if (mtu !== before.mtu || isShortcut !== before.isShortcut) {
      this.addon.linkConfigure(handle, mtu, isShortcut);
    }
    if (to !== before.to) this.setAddress(handle, true, to);
    if (from !== before.from) this.setAddress(handle, false, from);
  }

  private setAddress(link: EntryHandle, isForSending: boolean, given?: DatagramAddress): void {
    const { socket, address = NO_ADDRESS } = (given ?? {}) as Partial<SocketAddress>;
    this.addon.linkSetAddress(link, isForSending, !!socket?.handle, socket?.handle, address);
  }
}

export class NativeSession extends NativePeer implements ForwardedSession {
  get sentPackets(): number {
    return this.entry.handle ? this.addon.peerSent(this.entry.handle) >>> 0 : 0;
  }

  setPath(port: number, header: Uint8Array): void {
    const { handle } = this.entry;
    if (handle) this.addon.sessionSetPath(handle, port, header.length, header);
  }
}
