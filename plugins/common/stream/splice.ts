import type { Pipe, Scope } from '../../../core/index.ts';

/** Joins two pipes until both have closed. Resolves with what went wrong, if anything did. */
export function splice(parent: Scope, a: Pipe, b: Pipe): Promise<string | undefined> {
  return new Promise((resolve) => {
    const scope = parent.child();
    let open = 2;
    let problem: string | undefined;
    scope.defer(() => {
      resolve(problem ?? (open > 0 ? 'it was stopped' : undefined));
      a.close();
      b.close();
    });
    const onClose = (error?: string): void => {
      problem ??= error;
      if (--open === 0 || error !== undefined) scope.close();
    };
    const forward = (from: Pipe, to: Pipe): void =>
      from.start({
        onData: (bytes) => void (to.write(bytes) || from.pause()),
        onEnd: () => to.end(),
        onDrain: () => to.resume(),
        onClose,
      });
    forward(a, b);
    forward(b, a);
  });
}
