import type { Scope } from '../../core/index.ts';
import { failureIn, type Query } from './message.ts';

/** A reply, or undefined if there is none. */
export type MaybeReply = Uint8Array | undefined;

export type Forwarder = (query: Query) => Promise<MaybeReply>;

/**
 * Asks each server in turn: the next when one has failed, or has been silent for `staggerMs`. A
 * slow server's answer still counts. If none has an answer, the result is the last failure.
 */
export function askStaggered<Server>(
  parent: Scope,
  servers: readonly Server[],
  staggerMs: number,
  ask: (server: Server) => Promise<MaybeReply>,
): Promise<MaybeReply> {
  const scope = parent.child();
  const unasked = [...servers];
  let pending = 0;
  let failure: MaybeReply;
  let cancelStagger = (): void => {};

  const outcome = new Promise<MaybeReply>((resolve, reject) => {
    const onReply = (reply: MaybeReply): void => {
      pending--;
      if (reply && !failureIn(reply)) return resolve(reply);
      failure = reply ?? failure;
      askNext();
    };
    const askNext = (): void => {
      cancelStagger();
      const server = unasked.shift();
      if (server === undefined) {
        if (pending === 0) resolve(failure);
        return;
      }
      pending++;
      cancelStagger = scope.after(staggerMs, askNext);
      ask(server).then(scope.guard(onReply), reject);
    };
    askNext();
  });
  return scope.within(outcome).finally(() => scope.close());
}
