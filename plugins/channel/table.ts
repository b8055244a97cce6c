/** All of a node's channels and ports. */
import {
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
import type { Kind, ListenTerms } from './api.ts';
import { Connection, type Surroundings } from './connection.ts';
import type { Context } from './manifest.ts';
import { BODY, FrameWriter, NUMBER, Type, farNumber, openTopic } from './wire.ts';

/** Those that this node opened, and those that others did, are counted apart. */
const MAX_CHANNELS = { opened: 256, accepted: 256, fromOneNode: 64 };
/** Channels that ended well are remembered, to tell a far end that missed it. */
const MAX_FINISHED = 1024;
const OPEN_WITHIN_MS = 10_000;

interface Listening extends ListenTerms {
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
  readonly ports = new Set<Listening>();
  private readonly finished = new Set<string>();
  private readonly around: Surroundings;
  private readonly mesh: Capabilities['mesh'];

  constructor(private readonly context: Context) {
    this.around = {
      now: () => context.now(),
      budget: { bytes: 0 },
      counts: {
        resent: context.counter('resent'),
        malformed: context.counter('malformed'),
        droppedMessages: context.counter('dropped_messages'),
      },
    };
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
    context
      .use('messages')
      .serve(openTopic, ({ number, kind, port }, from) =>
        this.accept(from.id, (number | 1) >>> 0, kind, port),
      );
  }

  listen(user: Scope, terms: ListenTerms, onChannel: (channel: Connection) => void): Cancel {
    if ([...this.ports].some(({ kind, port }) => kind === terms.kind && port === terms.port)) {
      throw new Error(`the port "${terms.port}" is taken`);
    }
    const listening = { ...terms, user, accept: user.guard(onChannel) };
    const scope = user.child();
    this.ports.add(listening);
    scope.defer(() => this.ports.delete(listening));
    return () => scope.close();
  }

  async open(user: Scope, address: string, kind: Kind, port: string): Promise<Connection> {
    const opened = [...this.entries.values()].filter(({ isAccepted }) => !isAccepted);
    if (opened.length >= MAX_CHANNELS.opened) {
      throw new Error(`this node has opened ${MAX_CHANNELS.opened} channels, which is the limit`);
    }
    let number: number;
    do number = (readUint32(this.context.use('crypto').randomBytes(4), 0) & ~1) >>> 0;
    while (this.entries.has(nameOf(address, number)));

    // The first data may overtake the reply.
    const channel = this.add(user, address, number, port);
    const options = { scope: user, timeoutMs: OPEN_WITHIN_MS };
    try {
      await this.context
        .use('messages')
        .request(address, openTopic, { number, kind, port }, options);
      return channel;
    } catch (cause) {
      channel.close();
      if (!(cause instanceof RequestFailed)) throw cause;
      throw new Error(`cannot open "${port}" at ${address}: ${cause.message}`, { cause });
    }
  }

  private accept(from: NodeId, number: number, kind: Kind, port: string): true {
    if (this.entries.has(nameOf(from.address, number))) return true;
    const open = [...this.ports].filter((one) => one.kind === kind && isListed(one.allow, from));
    const listening =
      open.find((one) => one.port === port) ?? open.find((one) => one.answersTo?.(port));
    // One answer for both, so that strangers cannot tell which ports exist.
    if (!listening) throw new RequestFailed('the port is closed, or not open to this key');

    const accepted = [...this.entries.values()].filter(({ isAccepted }) => isAccepted);
    const theirs = accepted.filter(({ connection }) => connection.peer === from.address);
    if (accepted.length >= MAX_CHANNELS.accepted || theirs.length >= MAX_CHANNELS.fromOneNode) {
      throw new RequestFailed('too many channels');
    }
    listening.accept(this.add(listening.user, from.address, number, listening.port));
    return true;
  }

  private add(user: Scope, address: string, number: number, port: string): Connection {
    const frames = new FrameWriter(farNumber(number), (packets) =>
      this.mesh.send(address, Protocol.Channel, packets),
    );
    const connection = new Connection(this.around, user, address, frames);
    const name = nameOf(address, number);
    this.entries.set(name, { connection, port, isAccepted: number % 2 === 1 });
    connection.scope.defer(() => {
      this.entries.delete(name);
      if (!connection.outcome || connection.outcome.error !== undefined) return;
      const [oldest] = this.finished.add(name);
      if (this.finished.size > MAX_FINISHED) this.finished.delete(oldest);
    });
    return connection;
  }

  /** `frames` are all for one channel. */
  private receive(frames: readonly Packet[], from: Remote): void {
    const [first] = frames;
    if (first.length < BODY) return this.around.counts.malformed.add();
    const number = readUint32(first.bytes, first.start + NUMBER);
    const name = nameOf(from.id.address, number);
    const entry = this.entries.get(name);
    if (entry) return entry.connection.receive(frames);
    // Only what asks for an ack is answered, so answers cannot bounce for ever.
    if (first.at(0) > Type.Probe) return;
    const answer = new FrameWriter(farNumber(number), (packets) =>
      from.send(Protocol.Channel, packets),
    );
    if (this.finished.has(name)) answer.add(Type.Done, []);
    else answer.add(Type.Reset, [], utf8('it does not know this channel'));
    answer.flush();
  }
}

function nameOf(address: string, number: number): string {
  return `${address} ${number}`;
}

function sameChannel(first: Packet, other: Packet): boolean {
  return sameField(first, other, NUMBER, BODY - NUMBER);
}
