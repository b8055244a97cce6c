import type { AbortSignal } from './abort.ts';
import * as timers from './timers.ts';

export function setTimeout<T>(
  delayMs: number,
  value: T,
  { signal }: { signal?: AbortSignal } = {},
): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      timer.cancel();
      reject(new Error('The operation was aborted', { cause: signal?.reason }));
    };
    const timer = timers.setTimeout(() => {
      signal?.removeEventListener('abort', abort);
      resolve(value);
    }, delayMs);
    signal?.addEventListener('abort', abort);
  });
}
