import type { Scope } from '../../core/index.ts';
import { failureIn, type Query } from './message.ts';

/** Resolves with undefined if nobody replied. */
export type Forwarder = (query: Query) => Promise<Uint8Array | undefined>;

/**
 * Asks each server in turn: the next when one has failed, or has been silent for `staggerMs`. A
 * slow server's answer still counts. If none has an answer, the result is the last failure.
 */
export function askInTurn<Server>(
  parent: Scope,
  servers: readonly Server[],
  staggerMs: number,
  ask: (server: Server) => Promise<Uint8Array | undefined>,
): Promise<Uint8Array | undefined> {
  const scope = parent.child();
  const unasked = [...servers];
  let pending = 0;
  let failure: Uint8Array | undefined;
  let cancelStagger = (): void => {};

  const outcome = new Promise<Uint8Array | undefined>((resolve, reject) => {
    const onReply = (reply: Uint8Array | undefined): void => {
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
