/**
 * The server. It caches each reply for a while, so that a retransmitted request is not handled
 * again. When memory is short, it evicts from the sender that holds most. When requests come faster
 * than they are answered, senders are served by round robin.
 */
import type { Counter } from '../../kernel/counters.ts';
import type { Runtime } from '../runtime.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';
import { WorkQueue } from '../../kernel/work-queue.ts';
import type { Remote } from '../link/link.ts';
import { Protocol } from '../protocols.ts';
import type { Cancel } from '../../util/clock.ts';
import { conform, decode, encode } from '../../util/cbor.ts';
import { Assembly, Direction, MAX_MESSAGE_BYTES, toParts, type Part } from './parts.ts';
import { NOT_SERVED, RequestEnvelope, RequestFailed, refusal, type Topic } from './topic.ts';

const MAX_BYTES = 4 << 20;
export const MAX_BYTES_PER_SENDER = 256 << 10;
/** What an exchange is charged besides its message. */
export const EXCHANGE_BYTES = 512;
const REMEMBER_MS = 5000;
/** The least time between copies of a reply, so that a request's many parts trigger only one. */
const REPEAT_REPLY_MS = 100;
const SHARE_OF_TIME = 0.5;

export type Handler<Request, Reply> = (request: Request, from: Remote) => Reply | Promise<Reply>;

interface Exchange {
  assembly?: Assembly;
  /** Takes the reassembled request out of the work queue, if it still waits there. */
  dequeue?: Cancel;
  reply?: Uint8Array;
  bytes: number;
  seenAt: number;
  repliedAt: number;
  replies: number;
}

interface Sender {
  /** Oldest first. */
  readonly exchanges: Map<number, Exchange>;
  bytes: number;
}

export class MessageServer {
  private readonly handlers = new Map<string, Handler<unknown, Uint8Array>>();
  private readonly senders = new Map<string, Sender>();
  private readonly queue: WorkQueue;
  private readonly sweeper: Timer;
  private readonly malformed: Counter;
  private bytes = 0;

  constructor(private readonly runtime: Runtime) {
    this.queue = new WorkQueue(runtime.scope, runtime.platform, SHARE_OF_TIME);
    this.sweeper = new Timer(runtime.scope, () => this.sweep());
    this.malformed = runtime.counters.get('messages.malformed');
  }

  serve<Request, Reply>(
    scope: Scope,
    topic: Topic<Request, Reply>,
    handler: Handler<Request, Reply>,
  ): void {
    if (this.handlers.has(topic.name)) throw new Error(`topic "${topic.name}" is taken`);
    this.handlers.set(topic.name, async (body, from) => {
      const request = conform(topic.request, body);
      if (request === undefined) return this.refuseMalformed();
      try {
        const reply = encode([null, await handler(request, from)]);
        return reply.length <= MAX_MESSAGE_BYTES ? reply : refusal('the reply is too large');
      } catch (error) {
        if (error instanceof RequestFailed) return refusal(error.message);
        if (!scope.closed) scope.fail(error);
        return refusal('its plugin stopped');
      }
    });
    scope.defer(() => this.handlers.delete(topic.name));
  }

  receive(part: Part, from: Remote): void {
    const { address } = from.id;
    const sender: Sender = this.senders.get(address) ?? { exchanges: new Map(), bytes: 0 };
    this.senders.set(address, sender);
    this.sweeper.setIfIdle(REMEMBER_MS);
    const exchange = sender.exchanges.get(part.id) ?? newExchange(part);
    sender.exchanges.set(part.id, exchange);
    exchange.seenAt = this.runtime.platform.now();
    if (!exchange.assembly) return this.reply(part.id, exchange, from);

    const message = exchange.assembly.add(part);
    this.charge(sender, exchange, exchange.assembly.bytes);
    if (!message) return;
    exchange.assembly = undefined;
    const handle = async (): Promise<void> => {
      exchange.reply = await this.answer(message, from);
      exchange.dequeue = undefined;
      if (sender.exchanges.get(part.id) === exchange) {
        this.charge(sender, exchange, exchange.reply.length);
      }
      this.reply(part.id, exchange, from);
    };
    exchange.dequeue = this.queue.enqueue(address, () => this.runtime.scope.spawn(handle));
  }

  private answer(message: Uint8Array, from: Remote): Uint8Array | Promise<Uint8Array> {
    const envelope = decode(RequestEnvelope, message);
    if (!envelope) return this.refuseMalformed();
    const [topic, body] = envelope;
    return this.handlers.get(topic)?.(body, from) ?? refusal(NOT_SERVED);
  }

  private refuseMalformed(): Uint8Array {
    this.malformed.add();
    return refusal('malformed request');
  }

  private reply(id: number, exchange: Exchange, to: Remote): void {
    const now = this.runtime.platform.now();
    if (!exchange.reply || now - exchange.repliedAt < REPEAT_REPLY_MS) return;
    exchange.repliedAt = now;
    to.send(Protocol.Message, toParts(Direction.Reply, id, exchange.reply, exchange.replies++));
  }

  /** Sets the memory charged to an exchange, and evicts until the limits hold. */
  private charge(sender: Sender, exchange: Exchange, messageBytes: number): void {
    const growth = EXCHANGE_BYTES + messageBytes - exchange.bytes;
    exchange.bytes += growth;
    sender.bytes += growth;
    this.bytes += growth;
    while (sender.bytes > MAX_BYTES_PER_SENDER) this.forgetOldest(sender);
    while (this.bytes > MAX_BYTES) {
      this.forgetOldest([...this.senders.values()].reduce((a, b) => (a.bytes >= b.bytes ? a : b)));
    }
  }

  private forgetOldest(sender: Sender): void {
    const [oldest] = sender.exchanges;
    this.forget(sender, ...oldest);
  }

  private forget(sender: Sender, id: number, exchange: Exchange): void {
    exchange.dequeue?.();
    sender.exchanges.delete(id);
    sender.bytes -= exchange.bytes;
    this.bytes -= exchange.bytes;
  }

  private sweep(): void {
    const now = this.runtime.platform.now();
    for (const [address, sender] of this.senders) {
      for (const [id, exchange] of sender.exchanges) {
        if (now - exchange.seenAt >= REMEMBER_MS) this.forget(sender, id, exchange);
      }
      if (sender.exchanges.size === 0) this.senders.delete(address);
    }
    if (this.senders.size > 0) this.sweeper.set(REMEMBER_MS);
  }
}

function newExchange({ count }: Part): Exchange {
  return { assembly: new Assembly(count), bytes: 0, seenAt: 0, repliedAt: -Infinity, replies: 0 };
}
