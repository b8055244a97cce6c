/** The contract between links and the plugins that carry their frames. docs/links.md explains it. */
import type { NodeId } from '../identity/identity.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Way } from '../secure/frames.ts';

/** Where frames can be sent, unreliably. Its `name` is an address that could be dialled. */
export interface Endpoint extends Way {
  /** The host in `name`. A sender can vary its port freely, so limits go by this. */
  readonly origin: string;
  /** False once the socket behind it has closed. */
  readonly isOpen: boolean;
  /** This end's socket or device, which tells apart endpoints of one name. */
  readonly via?: string;
  /** Set where it sends from the one address of this machine that the far end called. */
  readonly source?: Source;
  /** The largest frame that such a way usually takes. Links probe this size first. */
  readonly usualMtu?: number;
  /** The site that it lies in, if it is on an interface that the owner named. */
  readonly site?: Site;
  readonly connection?: Connection;
  /** Where the communicator has an identity of its own for the far end: whether it is this node's. */
  isFor?(id: NodeId): boolean;
}

export interface Source {
  readonly host: string;
  /** The same far end, from whichever address the routing table chooses. */
  routed(): Endpoint;
}

/** What an endpoint has besides, where it stands for a stream. It takes frames of any size. */
export interface Connection {
  /** The bytes that can be sent now without adding delay. */
  readonly room: number;
  /** Calls back once, when there is room again. */
  whenRoom(callback: () => void): void;
  /** A link has taken it up. One that no link takes must close by itself, soon. */
  hold(onClose: (reason: string) => void): void;
  close(): void;
}

export interface Communicator {
  /** How the peer addresses that it serves begin: "udp://". */
  readonly prefix: string;
  /** The endpoints that an address stands for now. Rejects with a reason that the owner can read. */
  resolve(address: string, peer: NodeId): Promise<Endpoint[]>;
}

export interface SiteOptions {
  /** 0 for no beacons, 1 to answer them, 2 to send them too. */
  readonly beacon: number;
  readonly password: string | null;
  /** Whether anyone there may peer. */
  readonly open: boolean;
}

/** The nodes that a broadcast reaches. */
export interface Site {
  /** Says that an interface has come up, so that a beacon is due. */
  announce(): void;
  /** Ends the links that only this site admitted. */
  close(): void;
}

/** What a communicator gets in return. */
export interface CommunicatorPort {
  /** Hands up frames from anyone. Never throws. */
  receive(this: void, frames: readonly Packet[], from: Endpoint): void;
  /** Says that endpoints have closed, or that new ones may be had. */
  refresh(): void;
  /** `broadcast` sends a frame to all at the site. */
  openSite(options: SiteOptions, broadcast: (frame: Uint8Array) => void): Site;
}
