/** The native addon's calls. The C is in targets/native. */
import { constants } from 'node:os';
import type { CipherName } from '../../core/index.ts';

/** Changes whenever a call does; targets/native/module.h has the same number. */
export const ABI_VERSION = 8;

/** The most packets that one call takes. */
export const MAX_BATCH = 128;
/** The size of a socket address in 32-bit words: room for a `sockaddr_in6`. */
export const SOCKADDR_WORDS = 7;
export const ADDRESS_WORDS = 2 * SOCKADDR_WORDS;

/** Row i is packet i's offset in the buffer, then its length. */
export type Table = Int32Array;
type Batch = [buffer: ArrayBufferLike, table: Table, count: number];
/**
 * A socket address, as the kernel lays it out, and a second that only `udpSend` and `udpRead` use:
 * this machine's end of the datagram, or zeros where the routing table is to choose it.
 */
export type Address = Int32Array;
/** A count or a descriptor; where negative, an errno. */
export type Result = number;
/**
 * Called when the first `count` receive buffers are full, and their rows hold the packets' lengths.
 * It puts the buffers' sizes back in those rows, and returns whether to go on reading.
 */
type Deliver = (count: number, ecn: number, openedLayers: number) => boolean;

declare const kind: unique symbol;
export type CipherHandle = { readonly [kind]: 'cipher' };
/** An entry in the forwarder's table: a device, keys, a link, a session or a flow. */
export type EntryHandle = { readonly [kind]: 'entry' };
export interface Entry {
  /** Undefined once the entry is closed. */
  readonly handle: EntryHandle | undefined;
  close(this: void): void;
}
type Optional = [isGiven: boolean, entry: EntryHandle | undefined];
export type WatchHandle = { readonly [kind]: 'watch' };

/**
 * A wrong type or a range outside its buffer throws; what the kernel refuses is a `Result`.
 * Reading uses static buffers, so all devices belong to one thread.
 */
export interface Addon extends ForwarderCalls {
  cipherCreate(name: CipherName, sendKey: Uint8Array, receiveKey: Uint8Array): CipherHandle;
  /** Each row includes the room for its tag. At most `limit` bytes of each are sealed. */
  cipherSeal(cipher: CipherHandle, ...rest: [...Batch, firstCounter: number, limit: number]): void;
  /** Sets the counter of each packet that does not open to -1. */
  cipherOpen(cipher: CipherHandle, ...rest: [...Batch, counters: Int32Array, limit: number]): void;
  /** May be called twice. */
  cipherDestroy(cipher: CipherHandle): void;

  /** Calls back for as long as a read would give data or an error. */
  watch(fd: number, onReadable: () => void): WatchHandle;
  /** May be called twice, and from the callback. Leaves the descriptor open. */
  unwatch(watch: WatchHandle): void;

  /** Gives 0, EINVAL for a malformed host, or ENODEV for an unknown `%device`. */
  addressParse(host: string, port: number, into: Address): Result;
  addressHost(address: Address): string;
  addressPort(address: Address): number;

  /** Gives a bound socket, and writes the port that it got into `address`. */
  udpOpen(address: Address): Result;
  udpProbeGso(fd: number): boolean;
  udpEnableGro(fd: number): boolean;
  /**
   * Sends from row `first` on, in GSO batches where packets are no longer than `segmentLimit`. Gives
   * how many left, or why the first did not.
   */
  udpSend(
    fd: number,
    to: Address,
    ...rest: [...Batch, first: number, segmentLimit: number, ecn: number]
  ): Result;
  /** Each delivery is from the one address in `sender`. Gives how many packets were dropped. */
  udpRead(fd: number, sender: Address, ...rest: [...Batch, deliver: Deliver]): Result;

  /** Makes a new device behind a descriptor of /dev/net/tun. */
  tunAttach(fd: number, name: string, offload: boolean): Result;
  /** Brings the device up, and returns once its IPv6 address can be used. */
  tunConfigure(name: string, mtu: number, address: Uint8Array, prefixLength: number): Result;
  /** Gives how many packets were dropped. */
  tunRead(fd: number, offload: boolean, ...rest: [...Batch, deliver: Deliver]): Result;
  /** Gives how many packets were dropped. */
  tunWrite(fd: number, offload: boolean, ...batch: Batch): number;

  /**
   * Before leaving root: keeps this thread's capabilities over the change, and makes sure that it
   * never gains one outside `kept`, which has a bit for each.
   */
  privilegesLimit(kept: number): Result;
  /** Gives each of libc's threads this user and this one group. The ids are 32 bits, as `id | 0`. */
  privilegesSetUser(uid: number, gid: number): Result;
  /** After leaving root: this thread has exactly these capabilities, and its children NET_ADMIN. */
  privilegesRaise(kept: number): Result;
  /** execv(3), with a row for each NUL-terminated argument. It returns only on failure. */
  processReplace(...argv: Batch): Result;

  /** Sets the TTL of an IPv4 socket; -1 restores the system's. */
  udpLimitHops(fd: number, hops: number): Result;
  udpSetMark(fd: number, mark: number): Result;
  /**
   * Gives a packet socket on a device that is up, and writes its own `sockaddr_ll` into `address`.
   * `udpSend` and `udpRead` serve it too.
   */
  ethernetOpen(device: string, etherType: number, address: Address, isBridgePort: boolean): Result;

  /** Gives a non-blocking socket. `groups` has a bit for each multicast group to join. */
  netlinkOpen(protocol: number, groups: number): Result;

  memoryTrim(): void;
}

/** Entries are known in events by their `id`, from 1 on. core/platform/forwarder.ts says more. */
export interface ForwarderCalls {
  /** Starts the process's one forwarder. Gives a descriptor that is readable while events wait. */
  forwarderStart(): Result;
  /** Before each delivery, `event` is set to what it is. Gives how many packets were dropped. */
  forwarderRead(event: Int32Array, ...rest: [...Batch, deliver: Deliver]): number;
  /** Queues all reports now. */
  forwarderCollect(): void;
  /** The mark is 32 bits, as `mark | 0`. */
  forwarderSetSwitch(mark: number, relays: boolean): void;
  /** May be called twice. The thread no longer touches a device's descriptor once this returns. */
  forwarderClose(entry: EntryHandle): void;

  /** These give undefined if the forwarder has no room for the device. */
  deviceAddSocket(
    isEthernet: boolean,
    id: number,
    fd: number,
    gso: boolean,
  ): EntryHandle | undefined;
  deviceAddTun(mtu: number, id: number, fd: number, offload: boolean): EntryHandle | undefined;
  /** The thread reads a device from the start. It can write to one that it does not read. */
  deviceSetReading(device: EntryHandle, isRead: boolean): Result;
  deviceSetFlows(tun: EntryHandle, outbound: number, inbound: number, isByPorts: boolean): void;

  /** The indexes are 32 bits, as `index | 0`. The flags are: 1 header-only, 2 units, 4 ECN. */
  keysAdd(
    localIndex: number,
    remoteIndex: number,
    lifetimeMs: number,
    flags: number,
    ...cipher: Parameters<Addon['cipherCreate']>
  ): EntryHandle;
  keysAssign(keys: EntryHandle, peer: EntryHandle): void;
  /** Gives the first counter, or -1. */
  keysReserve(keys: EntryHandle, count: number): number;
  keysAccept(keys: EntryHandle, count: number, counters: Int32Array): void;

  peerAddLink(id: number, port: number): EntryHandle;
  peerAddSession(id: number): EntryHandle;
  peerSealWith(peer: EntryHandle, ...keys: Optional): void;
  peerAllowUnits(peer: EntryHandle, bytes: number, forMs: number): void;
  peerSent(peer: EntryHandle): number;
  linkConfigure(link: EntryHandle, mtu: number, isShortcut: boolean): void;
  linkSetAddress(link: EntryHandle, isForSending: boolean, ...rest: [...Optional, Address]): void;
  sessionSetPath(session: EntryHandle, port: number, length: number, header: Uint8Array): void;

  /** Gives undefined if the sample is in a flow already, or can be in none. */
  flowAdd(
    id: number,
    tun: EntryHandle,
    peer: EntryHandle,
    isInbound: boolean,
    ...sample: Batch
  ): EntryHandle | undefined;
}

/** The name of a negative result, such as "EPERM". */
export function errnoName(result: Result): string {
  const known = Object.entries(constants.errno).find(([, errno]) => errno === -result);
  return known?.[0] ?? `errno ${-result}`;
}
