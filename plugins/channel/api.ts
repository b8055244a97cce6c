/** The service "channel". Whatever a plugin opens through it closes when that plugin stops. */
import type { Cancel, Pipe } from '../../core/index.ts';

/** Streams and messages have separate ports, as TCP and UDP do. */
export type Kind = 'stream' | 'messages';

export interface Channel extends Pipe {
  /** Its address, which the encryption proves. */
  readonly peer: string;
  /** Sends a message at most once. False if it is too large, or the path is full. */
  send(message: Uint8Array): boolean;
  /** The bytes are only lent. */
  onMessage?: (message: Uint8Array) => void;
  /** The far end is told the reason. */
  close(reason?: string): void;
}

export interface ListenTerms {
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
  /** Throws if the port is taken. Channels outlast the listening. */
  listen(terms: ListenTerms, onChannel: (channel: Channel) => void): Cancel;
}

declare module '../../core/index.ts' {
  interface Services {
    channel: Channels;
  }
}
