/** The API of sandboxed plugins, version 1. Each group is a capability of the same name. */

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };
export type Cancel = () => void;
/** What it throws or rejects with stops the plugin. */
export type Task<Args extends unknown[] = []> = (...args: Args) => void | Promise<void>;

/** A plugin's default export. Whatever it starts ends when the plugin stops. */
export type Start<Options = Record<string, Json>> = Task<[weft: Weft<Options>]>;

export interface Weft<Options = Record<string, Json>> {
  /** This node's. */
  readonly address: string;
  /** From UCI, as the manifest declares them. */
  readonly options: Options;
  /** Answers a command of the manifest. Text is shown as it is; an error goes to the caller. */
  handle<Args = Record<string, Json>>(
    command: string,
    handler: (args: Args) => Json | Promise<Json>,
  ): void;
  /** Sets the plugin's line in `weft status`. */
  describe(text: string): void;

  readonly log: Record<'debug' | 'info' | 'warn' | 'error', (text: string) => void>;
  readonly timers: {
    after(ms: number, task: Task): Cancel;
    /** At most ten times a second, and never while the last run is unfinished. */
    every(ms: number, task: Task): Cancel;
    sleep(ms: number): Promise<void>;
  };
  /** One value, which outlasts a restart. */
  readonly storage: { load(): Promise<Json>; save(value: Json): Promise<void> };
  readonly events: { on(event: 'peerUp' | 'peerDown', task: Task<[address: string]>): Cancel };
  /** Requests to the same plugin on other nodes. */
  readonly messages: {
    request(address: string, topic: string, body: Json): Promise<Json>;
    /** The encryption proves `from`; the body may be anything. An error is a refusal. */
    serve(topic: string, handler: (body: Json, from: string) => Json | Promise<Json>): Cancel;
  };
  readonly channels: {
    /** Under this node's key, so it reaches whatever is open to that. */
    open(address: string, port: string): Promise<Channel>;
    /** `allow` has public keys, or "*". */
    listen(port: string, allow: readonly string[], task: Task<[channel: Channel]>): Cancel;
  };
  readonly dht: {
    /** Resolves with how many nodes took it, this one included: 0 if none did. */
    put(key: string, value: string, options?: DhtOptions): Promise<number>;
    /** Puts it again and again, until cancelled. */
    publish(key: string, value: string, options?: DhtOptions): Cancel;
    get(key: string, options?: DhtOptions): Promise<string[]>;
    /** As `get`, and says if there may be more. */
    getWithStatus(key: string, options?: DhtOptions): Promise<Answer>;
    /** Only nodes that run this plugin keep such values. */
    addType(name: string, type: BlockType): Cancel;
  };
  readonly regex: {
    announce(pattern: string): Cancel;
    /** The addresses of the nodes that announce it. */
    search(text: string): Promise<string[]>;
    /** As `search`, and says if there may be more. */
    searchWithStatus(text: string): Promise<Answer>;
  };
  readonly routes: {
    neighbours(): Promise<{ address: string; rttMs: number | null; loss: number }[]>;
    /** The route in use, if there is one. */
    to(address: string): Promise<{ address: string; cost: number }[] | null>;
    /** In place of the measured cost of the link, unless the owner has set one. */
    setCost(neighbour: string, cost: number): Cancel;
  };
}

export type Answer = {
  found: string[];
  /** Why there may be more, such as a limit that was met. */
  incomplete: string | null;
};

export interface DhtOptions {
  /** One of this plugin's block types; else a plain value, as `weft dht put` stores. */
  readonly type?: string;
  readonly ttlSeconds?: number;
}

/** The node waits for these, so one that takes over 30 ms, or throws, counts as false. */
export interface BlockType {
  isValid(value: string): boolean;
  /** Whether one value makes another under the same key obsolete. */
  supersedes?(value: string, other: string): boolean;
}

export interface Channel {
  readonly peer: string;
  /** Null at the end. One at a time. */
  read(): Promise<Uint8Array | null>;
  /** Text becomes UTF-8. Resolves when more may be written. */
  write(data: Uint8Array | string): Promise<void>;
  /** Nothing more will be written. */
  end(): void;
  /** Breaks off, unless both ways have ended. Always call it, to free the channel. */
  close(): void;
}
