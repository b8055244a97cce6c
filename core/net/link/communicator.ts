/** The contract between links and the plugins that carry their frames. docs/links.md explains it. */
import type { NodeId } from '../identity/identity.ts';
import type { DatagramAddress } from '../../platform/forwarder.ts';
import type { Packet } from '../../platform/packet.ts';
import type { ReturnPath } from '../secure/frames.ts';

/** Where frames can be sent, unreliably. Its `name` is an address that could be dialled. */
export interface Endpoint extends ReturnPath {
  /** The host in `name`. A sender can vary its port freely, so limits go by this. */
  readonly origin: string;
  /** False once the socket behind it has closed. */
  readonly isOpen: boolean;
  /** This end's socket or device, which tells apart endpoints of one name. */
  readonly via?: string;
  /** Set if frames must leave from the local address that the far end dialled. */
  readonly source?: LocalAddress;
  /** The usual MTU of this kind of endpoint. Links probe this size first. */
  readonly usualMtu?: number;
  /** The endpoint's beacon domain, if it is on an interface that the owner named. */
  readonly beaconDomain?: BeaconDomain;
  readonly connection?: Connection;
  /** Whether each frame travels in an IP packet of its own, which has its `ecn`. */
  readonly carriesEcn?: boolean;
  /** Set if the forwarder can reach it. */
  readonly datagramAddress?: DatagramAddress;
  /** For a transport that authenticates the far end itself: whether that identity is `id`'s. */
  isFor?(id: NodeId): boolean;
}

export interface LocalAddress {
  readonly host: string;
  /** The same far end, from whichever address the routing table chooses. */
  routed(): Endpoint;
}

/** The stream behind an endpoint, if there is one. It takes frames of any size. */
export interface Connection {
  /** The bytes that can be sent now without adding delay. */
  readonly room: number;
  /** Calls back once, when there is room again. */
  whenRoom(callback: () => void): void;
  /** A link now uses the connection. One that no link holds must soon close by itself. */
  hold(onClose: (reason: string) => void): void;
  close(): void;
}

export interface Communicator {
  /** The prefix of the peer addresses that it dials, such as "udp://". */
  readonly prefix: string;
  /** The endpoints that an address stands for now. Rejects with a reason that the owner can read. */
  resolve(address: string, peer: NodeId): Promise<Endpoint[]>;
}

export interface BeaconOptions {
  /** 0 for no beacons, 1 to answer them, 2 to send them too. */
  readonly beacon: number;
  readonly password: string | null;
  /** Whether any node in the beacon domain may peer, with no password. */
  readonly open: boolean;
}

/** A beacon domain: the nodes that a communicator's broadcasts reach. */
export interface BeaconDomain {
  /** Says that an interface has come up, so that a beacon is due. */
  announce(): void;
  /** Ends the links that only this domain admitted. */
  close(): void;
}

/** The communicator's interface to the links. */
export interface CommunicatorPort {
  /** Passes received frames, still unauthenticated, to the links. Never throws. */
  receive(this: void, frames: readonly Packet[], from: Endpoint): void;
  /** Says that endpoints have closed, or that new ones may be had. */
  refresh(): void;
  /** `broadcast` sends a frame to every node in the domain. */
  openBeaconDomain(options: BeaconOptions, broadcast: (frame: Uint8Array) => void): BeaconDomain;
}
