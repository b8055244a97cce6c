/**
 * A machine's forwarder, which carries established traffic without entering the engine. It decides
 * nothing: what its table does not cover reaches the devices' `onPackets`, as if it were not there.
 */
import type { Packet } from './packet.ts';
import type { CipherName } from './platform.ts';

export interface Forwarder {
  addKeys(options: KeysOptions): ForwardedKeys;
  addLink(port: number, events: PeerEvents): ForwardedLink;
  addSession(events: PeerEvents): ForwardedSession;
  configureSwitch(mark: number, relays: boolean): void;
  /** The listener is given increments, by the name of their counter. */
  onCount(listener: (counter: string, amount: number) => void): void;
  /** Delivers now the reports that would otherwise come within 100 ms. */
  collectReports(): void;
}

export interface KeysOptions {
  readonly cipherName: CipherName;
  readonly sendKey: Uint8Array;
  readonly receiveKey: Uint8Array;
  readonly localIndex: number;
  readonly remoteIndex: number;
  readonly lifetimeMs: number;
  readonly allowsHeaderOnly: boolean;
  readonly allowsUnits: boolean;
  readonly carriesEcn: boolean;
}

/** The one owner of a set of keys' nonces and of their replay window. */
export interface NonceOwner {
  /** The first of `count` counters that nobody else will get; undefined once they run out. */
  reserve(count: number): number | undefined;
  /** Sets to -1 each counter that has been seen before, or is too old. Those at -1 stay so. */
  accept(counters: number[]): void;
}

export interface ForwardedKeys extends NonceOwner {
  /** From now on the forwarder opens frames under these keys, as coming from this peer. */
  assignTo(peer: ForwardedPeer): void;
  close(): void;
}

/** A link or a session. */
export interface ForwardedPeer {
  /** The keys that the forwarder seals with. Without any, it sends nothing. */
  sealWith(keys: ForwardedKeys | undefined): void;
  /** For so long, units with up to so many bytes of TCP payload may be sent. */
  allowUnits(bytes: number, forMs: number): void;
  close(): void;
}

/** A socket of the forwarder's, and a far end. Only the forwarder looks inside. */
export type DatagramAddress = object;

export interface LinkSettings {
  /** Where frames are sent; undefined if the engine sends them all. */
  readonly to: DatagramAddress | undefined;
  /** Where frames are taken from; undefined if the engine takes them all. */
  readonly from: DatagramAddress | undefined;
  readonly mtu: number;
  readonly isShortcut: boolean;
}

export interface ForwardedLink extends ForwardedPeer {
  configure(settings: LinkSettings): void;
}

export interface ForwardedSession extends ForwardedPeer {
  /** All that the forwarder has sent up to this moment, modulo 2^32. */
  readonly sentPackets: number;
  setPath(port: number, switchHeader: Uint8Array): void;
}

export interface PeerEvents {
  /** The last report may come after `close`. */
  onReport(report: PeerReport): void;
  /** The segments of an authentic unit that no flow covers. Each begins with its protocol. */
  onSegments(packets: readonly Packet[]): void;
}

/** A unit counts as the packets that it stands for. Bytes are plaintext. */
export interface Traffic {
  readonly packets: number;
  readonly bytes: number;
  readonly largestFrame: number;
}

/** What the forwarder has carried since its last report. */
export interface PeerReport {
  readonly sent: Traffic;
  readonly received: Traffic;
  /** How long ago the last packet was received. */
  readonly receivedMsAgo: number;
  /** How long ago the first packet was sent that no received one has followed, if any was. */
  readonly unansweredMsAgo: number | undefined;
  /** The bytes of IP packets from this peer that went to a TUN device. */
  readonly deliveredBytes: number;
  /** The frames that were lost, overtaken or marked as congested. */
  readonly missedFrames: number;
  /** Of a session: the port that its last frame came in by, and that frame's switch header. */
  readonly arrival?: { readonly port: number; readonly header: Packet };
}

export interface FlowTableOptions {
  readonly outboundProtocol: number;
  readonly inboundProtocol: number;
  /**
   * A flow is a pair of addresses or, with this, a pair of TCP or UDP ports as well. SYNs, fragments
   * and other protocols then always go to the engine.
   */
  readonly isByPorts: boolean;
}

/** A TUN device's part of the forwarder's table. */
export interface FlowTable {
  configure(options: FlowTableOptions): void;
  /** Forwards packets like `sample`. Undefined if it cannot, or does so already. */
  add(
    direction: 'outbound' | 'inbound',
    sample: Packet,
    peer: ForwardedPeer,
    onReport: (packets: number, bytes: number) => void,
  ): { close(): void } | undefined;
}
