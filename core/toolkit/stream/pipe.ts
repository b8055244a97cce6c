import type { Scope } from '../../kernel/scope.ts';

/** Bytes both ways, in order, each way with back-pressure and an end of its own. */
export interface Pipe {
  /** Nothing is read before this. */
  start(events: PipeEvents): void;
  /** Keeps the bytes. False asks the writer to wait for `onDrain`. */
  write(bytes: Uint8Array): boolean;
  /** Nothing more will be written. */
  end(): void;
  pause(): void;
  resume(): void;
  /** Breaks off both ways, unless both have ended. */
  close(): void;
}

export interface PipeEvents {
  /** The bytes may be kept. */
  onData(this: void, bytes: Uint8Array): void;
  onEnd(this: void): void;
  onDrain(this: void): void;
  /** With no error, both ways ended and all was delivered. */
  onClose(this: void, error?: string): void;
}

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
    const lead = (from: Pipe, to: Pipe): void =>
      from.start({
        onData: (bytes) => void (to.write(bytes) || from.pause()),
        onEnd: () => to.end(),
        onDrain: () => to.resume(),
        onClose,
      });
    lead(a, b);
    lead(b, a);
  });
}
