/** Holds the process to a router's memory: V8 and glibc size themselves for the machine's. */
import { setFlagsFromString } from 'node:v8';
import { Backoff, type Scope } from '../../core/index.ts';
import type { Addon } from '../linux/addon.ts';

/** Starting up leaves the most garbage, and V8 frees it some 8 s later. */
const TRIM_MS = { first: 2000, last: 60_000, growth: 1.5 };

export function keepMemorySmall(scope: Scope, addon: Addon | undefined): void {
  setFlagsFromString('--optimize-for-size');
  // Else a flood grows the young generation to 32 MiB.
  setFlagsFromString('--semi-space-growth-factor=1');
  // Each of V8's threads keeps the memory of the largest function that it has optimised.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=200');
  if (!addon) return;
  const backoff = new Backoff(TRIM_MS);
  const trim = (): void => {
    addon.memoryTrim();
    scope.after(backoff.next(), trim);
  };
  trim();
}
