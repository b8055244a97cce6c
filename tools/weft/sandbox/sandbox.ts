/** The daemon's end of a sandboxed plugin: it carries calls both ways, and limits them. */
import * as v from 'valibot';
import { launchGuest } from '#guest-host';
import { TokenBucket, messageOf, type PluginContext, type Scope } from '../../../core/index.ts';
import { FromGuest, type ToGuest } from './guest/bridge.ts';
import type { FromGuestHost, Guest, RunningGuest } from './guest-host.ts';

const MAX_CALLS = 256;
const MAX_UNANSWERED = 256;
const MAX_ERROR_LENGTH = 200;
/** The node blocks for a question, so each has a deadline and all share a budget, in milliseconds. */
const QUESTION = { withinMs: 30, budget: { perSecond: 50, burst: 60 } };
/** The daemon's own time on a plugin's calls, such as compiling its patterns. In milliseconds. */
const WORK_BUDGET = { perSecond: 100, burst: 1000 };

/** One call of the guest's, while it lasts. */
export interface GuestCall {
  readonly scope: Scope;
  /** Runs the call's callback, and rejects with what that throws. */
  invoke(this: void, ...args: unknown[]): Promise<unknown>;
  /** Runs one of the call's callbacks synchronously. False if it is late or over budget. */
  ask(this: void, callback: number, ...args: unknown[]): boolean;
}

export type Dispatch = (method: string, args: unknown[], call: GuestCall) => unknown;

export class Sandbox {
  private readonly guest: RunningGuest;
  private readonly calls = new Map<number, Scope>();
  private readonly unanswered = new Map<
    number,
    { resolve(result: unknown): void; reject(error: Error): void }
  >();
  /** One message is handled per turn of the event loop, so that packets pass in between. */
  private readonly inbox: string[] = [];
  private readonly questionTime: TokenBucket;
  private readonly workTime: TokenBucket;
  private lastId = 0;

  constructor(
    private readonly context: PluginContext,
    guest: Guest,
    private readonly dispatch: Dispatch,
  ) {
    const { scope } = context;
    this.questionTime = new TokenBucket(context, QUESTION.budget);
    this.workTime = new TokenBucket(context, WORK_BUDGET);
    const receive = scope.guard((message: FromGuestHost) => {
      if ('failure' in message) this.fail(message.failure);
      if (this.inbox.push(message.json) === 1) this.handleSoon();
    });
    this.guest = launchGuest(context, guest, receive);
  }

  /** Resolves when the plugin's start function has finished. */
  start(options: unknown): Promise<unknown> {
    const { address } = this.context.id;
    return this.expectAnswer({ kind: 'start', id: ++this.lastId, address, options });
  }

  private fail(cause: string): never {
    this.guest.markUnusable();
    throw guestError(cause);
  }

  private handleSoon(): void {
    const { context, inbox } = this;
    const handleFirst = (): void => {
      const startedAt = context.now();
      this.handle(inbox.shift()!);
      if (!this.workTime.take(context.now() - startedAt)) {
        throw new Error("its calls took over 10% of the node's time");
      }
      if (inbox.length > 0) this.handleSoon();
    };
    setImmediate(context.scope.guard(handleFirst));
  }

  private handle(json: string): void {
    const message = v.parse(FromGuest, JSON.parse(json));
    if (message.kind === 'crash') this.fail(message.error);
    if (message.kind === 'call') return this.serve(message);
    if (message.kind === 'cancel') return this.calls.get(message.id)?.close();
    const pending = this.unanswered.get(message.id);
    this.unanswered.delete(message.id);
    if (message.error === undefined) pending?.resolve(message.result ?? null);
    else pending?.reject(guestError(message.error));
  }

  private serve({ id, method, args }: Extract<FromGuest, { kind: 'call' }>): void {
    if (this.calls.size >= MAX_CALLS || this.calls.has(id)) {
      throw new Error(`it has over ${MAX_CALLS} timers, handlers and calls at once`);
    }
    const scope = this.context.scope.child();
    this.calls.set(id, scope);
    scope.defer(() => this.calls.delete(id));
    const finish = (outcome: { result: unknown } | { error: string }): void => {
      if (!scope.closed) this.post({ kind: 'result', id, ...outcome });
      scope.close();
    };
    const call: GuestCall = {
      scope,
      invoke: (...args) =>
        this.expectAnswer({ kind: 'invoke', id: ++this.lastId, call: id, callback: 0, args }),
      ask: (callback, ...args) => this.ask({ kind: 'question', id: 0, call: id, callback, args }),
    };
    new Promise((resolve) => resolve(this.dispatch(method, args, call)))
      .then((result) => finish({ result }))
      .catch((error: unknown) => finish({ error: messageOf(error) }));
  }

  private expectAnswer(message: ToGuest): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.unanswered.size >= MAX_UNANSWERED) throw new Error('it has too much unanswered');
      this.unanswered.set(message.id, { resolve, reject });
      this.post(message);
    });
  }

  private ask(message: ToGuest): boolean {
    const { context } = this;
    if (!this.questionTime.take(QUESTION.withinMs)) return false;
    const deadline = context.now() + QUESTION.withinMs;
    const verdict = this.guest.ask(JSON.stringify(message), deadline);
    this.questionTime.charge(context.now() - deadline);
    return verdict;
  }

  private post(message: ToGuest): void {
    this.guest.post(JSON.stringify(message));
  }
}

function guestError(text: string): Error {
  return new Error(text.slice(0, MAX_ERROR_LENGTH));
}
