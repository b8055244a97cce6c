/** Frees the buffers that a library makes and drops, sooner than V8 would. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const SCAVENGE_EVERY_BYTES = 1 << 20;

type CollectGarbage = (options: { type: 'minor' }) => void;

let collectGarbage: CollectGarbage | undefined;
let bytesSinceScavenge = 0;

/**
 * Counts bytes of short-lived buffers, and has them freed soon. Their contents lie outside the young
 * generation, so V8 lets many MiB of them pile up before it sees a reason to scavenge.
 */
export function noteGarbage(bytes: number): void {
  bytesSinceScavenge += bytes;
  if (bytesSinceScavenge < SCAVENGE_EVERY_BYTES) return;
  bytesSinceScavenge = 0;
  collectGarbage ??= exposeCollector();
  collectGarbage({ type: 'minor' });
}

/** V8 gives its collector only to contexts that are made while the flag is set. */
function exposeCollector(): CollectGarbage {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc') as CollectGarbage;
  setFlagsFromString('--no-expose-gc');
  return collect;
}
