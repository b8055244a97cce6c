/** The client: retransmits a request until its reply is complete, or it times out. */
import type { Runtime } from '../runtime.ts';
import { ScopeClosed, type Scope } from '../../kernel/scope.ts';
import type { Remote } from '../link/link.ts';
import { Contact } from '../mesh/contact.ts';
import type { Mesh } from '../mesh/mesh.ts';
import { Protocol } from '../protocols.ts';
import { readUint32 } from '../../util/bytes.ts';
import { conform, decode, encodeTransient } from '../../util/cbor.ts';
import { Assembly, Direction, MAX_MESSAGE_BYTES, partCount, toParts, type Part } from './parts.ts';
import { ReplyEnvelope, RequestFailed, type Topic } from './topic.ts';
import { Windows } from './windows.ts';

const MAX_OUTSTANDING = 4096;
const DEFAULT_TIMEOUT_MS = 5000;
/** After this many attempts by a contact's hint, its route is looked up. */
const HINTED_ATTEMPTS = 2;
const RESEND_MS = { first: 250, perHop: 40, perPart: 20, growth: 1.3, last: 2000 };

/** An address, a contact, or a node as reached by one given path. */
export type Recipient = string | Contact | Remote;

export interface RequestOptions {
  /** Cancels the request when it closes, if that is before the plugin's own scope does. */
  readonly scope?: Scope;
  readonly timeoutMs?: number;
  /** False turns retransmission off, to measure loss. */
  readonly resend?: boolean;
}

interface Outstanding {
  readonly address: string;
  assembly?: Assembly;
  settle(outcome: Uint8Array | Error): void;
}

export class MessageClient {
  private readonly outstanding = new Map<number, Outstanding>();
  private readonly windows = new Windows();
  private lastId: number;

  constructor(
    runtime: Runtime,
    private readonly mesh: Mesh,
  ) {
    // A random start, so that a restarted node does not get replies cached for its last run.
    this.lastId = readUint32(runtime.platform.randomBytes(4), 0);
  }

  async request<Request, Reply>(
    scope: Scope,
    to: Recipient,
    topic: Topic<Request, Reply>,
    body: Request,
    options: RequestOptions = {},
  ): Promise<Reply> {
    const message = encodeTransient([topic.name, body]);
    if (message.length > MAX_MESSAGE_BYTES) {
      throw new RangeError(`a message is at most ${MAX_MESSAGE_BYTES} bytes`);
    }
    if (this.outstanding.size >= MAX_OUTSTANDING) {
      throw new RequestFailed('too many requests at once');
    }

    const received = await this.exchange(scope.child(), to, topic.name, message, options);
    const envelope = decode(ReplyEnvelope, received);
    if (scope.closed) throw new ScopeClosed();
    if (envelope && envelope[0] !== null) throw new RequestFailed(`refused: ${envelope[0]}`);
    const reply = envelope && conform(topic.reply, envelope[1]);
    if (reply === undefined) throw new RequestFailed('malformed reply');
    return reply;
  }

  receive(part: Part, from: Remote): void {
    const request = this.outstanding.get(part.id);
    if (request?.address !== from.id.address) return;
    request.assembly ??= new Assembly(part.count);
    const message = request.assembly.add(part);
    if (message) request.settle(message);
  }

  onUnreachable(part: Part, reason: string): void {
    this.outstanding.get(part.id)?.settle(new RequestFailed(reason));
  }

  private remoteFor(to: Recipient, attempt: number): Remote | undefined {
    if (to instanceof Contact) return attempt < HINTED_ATTEMPTS ? this.mesh.byHint(to) : undefined;
    return typeof to === 'string' ? undefined : to;
  }

  private exchange(
    scope: Scope,
    to: Recipient,
    topic: string,
    message: Uint8Array,
    options: RequestOptions,
  ): Promise<Uint8Array> {
    const id = (this.lastId = (this.lastId + 1) >>> 0);
    const address = typeof to === 'string' ? to : to.id.address;
    const attempt = (number: number): void => {
      const remote = this.remoteFor(to, number);
      const first = RESEND_MS.first + RESEND_MS.perHop * (remote?.hops ?? 0);
      const wait = Math.min(RESEND_MS.last, first * RESEND_MS.growth ** number);
      if (options.resend !== false) {
        scope.after(wait + RESEND_MS.perPart * partCount(message), () => attempt(number + 1));
      }
      const parts = toParts(Direction.Request, id, message, number);
      if (remote) remote.send(Protocol.Message, parts);
      else this.mesh.send(address, Protocol.Message, parts);
    };

    return new Promise((resolve, reject) => {
      let outcome: Uint8Array | Error | undefined;
      const settle = (result: Uint8Array | Error): void => {
        outcome = result;
        scope.close();
      };
      this.outstanding.set(id, { address, settle });
      scope.defer(() => {
        this.outstanding.delete(id);
        if (outcome instanceof Uint8Array) resolve(outcome);
        else reject(outcome ?? new ScopeClosed());
      });
      scope.after(options.timeoutMs ?? DEFAULT_TIMEOUT_MS, () =>
        settle(new RequestFailed('no answer')),
      );
      if (scope.closed) return;
      // A measurement bypasses flow control, whose delay would spoil it.
      if (options.resend === false) attempt(0);
      else this.windows.enter(scope, { address, topic, length: message.length }, () => attempt(0));
    });
  }
}
