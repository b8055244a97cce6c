/** The service "channel". Whatever a plugin opens through it closes when that plugin stops. */
import type { Cancel, Pipe } from '../../core/index.ts';

/** Streams and messages have separate ports, as TCP and UDP do. */
export type Kind = 'stream' | 'messages';

export interface Channel extends Pipe {
  /** The peer's mesh address, which the encryption authenticates. */
  readonly peer: string;
  /** Sends at most once. False if the message is too large, or the congestion window is full. */
  send(message: Uint8Array): boolean;
  /** The bytes are valid only during the call. */
  onMessage?: (message: Uint8Array) => void;
  /** Resets the channel, and tells the peer the reason. */
  close(reason?: string): void;
}

export interface PortOptions {
  readonly kind: Kind;
  readonly port: string;
  /** Public keys, or "*". */
  readonly allow: readonly string[];
  /** Further names for the port, such as the strings that an announcement matches. */
  answersTo?(name: string): boolean;
}

export interface Channels {
  /** Rejects with an Error that names the cause. */
  open(address: string, kind: Kind, port: string): Promise<Channel>;
  /** Throws if the port is taken. Accepted channels stay open after the listener is cancelled. */
  listen(options: PortOptions, onChannel: (channel: Channel) => void): Cancel;
}

declare module '../../core/index.ts' {
  interface Services {
    channel: Channels;
  }
}
