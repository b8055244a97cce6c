/** All of a node's channels and ports. */
import {
  LruMap,
  Protocol,
  RequestFailed,
  forEachRun,
  isListed,
  readUint32,
  sameField,
  utf8,
  type Cancel,
  type Capabilities,
  type NodeId,
  type Packet,
  type Remote,
  type Scope,
} from '../../core/index.ts';
import type { Kind, PortOptions } from './api.ts';
import { NODE_BYTES } from './buffer-account.ts';
import { Connection, type SharedState } from './connection.ts';
import type { Context } from './manifest.ts';
import { BODY_OFFSET, FrameWriter, NUMBER_OFFSET, Type, remoteNumber, openTopic } from './wire.ts';

/** Outgoing and incoming channels have separate limits, so that neither starves the other. */
const MAX_CHANNELS = { opened: 256, accepted: 256, fromOneNode: 64 };
/** Cleanly closed channels are remembered, to repeat Done to a peer that missed it. */
const MAX_FINISHED = 1024;
const OPEN_WITHIN_MS = 10_000;

interface PortListener extends PortOptions {
  readonly user: Scope;
  accept(channel: Connection): void;
}

interface Entry {
  readonly connection: Connection;
  readonly port: string;
  readonly isAccepted: boolean;
}

export class ChannelTable {
  readonly entries = new Map<string, Entry>();
  readonly ports = new Set<PortListener>();
  private readonly finished = new LruMap<string, true>(MAX_FINISHED);
  private readonly shared: SharedState;
  private readonly mesh: Capabilities['mesh'];
  private readonly memory: Capabilities['memory'];

  constructor(private readonly context: Context) {
    this.shared = {
      now: () => context.now(),
      total: { bytes: 0, limit: NODE_BYTES.usually },
      counts: {
        resent: context.counter('resent'),
        malformed: context.counter('malformed'),
        droppedMessages: context.counter('dropped_messages'),
      },
    };
    this.memory = context.use('memory');
    this.memory.watch((isShort) => {
      this.shared.total.limit = isShort ? NODE_BYTES.whileMemoryIsShort : NODE_BYTES.usually;
    });
    this.mesh = context.use('mesh');
    this.mesh.handle(Protocol.Channel, {
      onPackets: (packets, from) =>
        forEachRun(packets, sameChannel, (run) => this.receive(run, from)),
    });
    this.mesh.onRevoked(({ address }) => {
      for (const { connection } of [...this.entries.values()]) {
        if (connection.peer === address) connection.close('the key is revoked');
      }
    });
    context.use('messages').serve(openTopic, ({ number, kind, port }, from) => {
      return this.accept(from.id, (number | 1) >>> 0, kind, port);
    });
  }

  listen(user: Scope, options: PortOptions, onChannel: (channel: Connection) => void): Cancel {
    if ([...this.ports].some(({ kind, port }) => kind === options.kind && port === options.port)) {
      throw new Error(`the port "${options.port}" is taken`);
    }
    const listener = { ...options, user, accept: user.guard(onChannel) };
    const scope = user.child();
    this.ports.add(listener);
    scope.defer(() => this.ports.delete(listener));
    return () => scope.close();
  }

  async open(user: Scope, address: string, kind: Kind, port: string): Promise<Connection> {
    const opened = [...this.entries.values()].filter(({ isAccepted }) => !isAccepted);
    if (opened.length >= MAX_CHANNELS.opened) {
      throw new Error(`this node has opened ${MAX_CHANNELS.opened} channels, which is the limit`);
    }
    let number: number;
    do number = (readUint32(this.context.use('crypto').randomBytes(4), 0) & ~1) >>> 0;
    while (this.entries.has(keyOf(address, number)));

    // The first data may overtake the reply.
    const channel = this.add(user, address, number, port);
    const options = { scope: user, timeoutMs: OPEN_WITHIN_MS };
    const messages = this.context.use('messages');
    try {
      await messages.request(address, openTopic, { number, kind, port }, options);
      return channel;
    } catch (cause) {
      channel.close();
      if (!(cause instanceof RequestFailed)) throw cause;
      throw new Error(`cannot open "${port}" at ${address}: ${cause.message}`, { cause });
    }
  }

  private accept(from: NodeId, number: number, kind: Kind, port: string): true {
    if (this.entries.has(keyOf(from.address, number))) return true;
    const open = [...this.ports].filter((one) => one.kind === kind && isListed(one.allow, from));
    const listener =
      open.find((one) => one.port === port) ?? open.find((one) => one.answersTo?.(port));
    // One answer for both, so that strangers cannot tell which ports exist.
    if (!listener) throw new RequestFailed('the port is closed, or not open to this key');

    const accepted = [...this.entries.values()].filter(({ isAccepted }) => isAccepted);
    const fromPeer = accepted.filter(({ connection }) => connection.peer === from.address);
    if (accepted.length >= MAX_CHANNELS.accepted || fromPeer.length >= MAX_CHANNELS.fromOneNode) {
      throw new RequestFailed('too many channels');
    }
    if (!listener.allow.includes(from.publicKey) && this.memory.sheds('channels')) {
      throw new RequestFailed('its memory is short');
    }
    listener.accept(this.add(listener.user, from.address, number, listener.port));
    return true;
  }

  private add(user: Scope, address: string, number: number, port: string): Connection {
    const frames = new FrameWriter(remoteNumber(number), (packets) =>
      this.mesh.send(address, Protocol.Channel, packets),
    );
    const connection = new Connection(this.shared, user, address, frames);
    const key = keyOf(address, number);
    this.entries.set(key, { connection, port, isAccepted: number % 2 === 1 });
    connection.scope.defer(() => {
      this.entries.delete(key);
      if (connection.outcome && connection.outcome.error === undefined) {
        this.finished.set(key, true);
      }
    });
    return connection;
  }

  /** `frames` are all for one channel. */
  private receive(frames: readonly Packet[], from: Remote): void {
    const [first] = frames;
    if (first.length < BODY_OFFSET) return this.shared.counts.malformed.add();
    const number = readUint32(first.bytes, first.start + NUMBER_OFFSET);
    const key = keyOf(from.id.address, number);
    const entry = this.entries.get(key);
    if (entry) return entry.connection.receive(frames);
    // Only ack-eliciting frames are answered, so that two nodes cannot trade resets for ever.
    if (first.at(0) > Type.Probe) return;
    const answer = new FrameWriter(remoteNumber(number), (packets) =>
      from.send(Protocol.Channel, packets),
    );
    if (this.finished.has(key)) answer.add(Type.Done, []);
    else answer.add(Type.Reset, [], utf8('it does not know this channel'));
    answer.flush();
  }
}

function keyOf(address: string, number: number): string {
  return `${address} ${number}`;
}

function sameChannel(first: Packet, other: Packet): boolean {
  return sameField(first, other, NUMBER_OFFSET, BODY_OFFSET - NUMBER_OFFSET);
}
