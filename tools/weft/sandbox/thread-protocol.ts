/** What the daemon and a plugin's thread share. */
import type { MessagePort } from 'node:worker_threads';

export interface ThreadData {
  readonly wasmFile: string;
  readonly memoryMib: number;
  /** Shared memory, indexed by `Cell`. */
  readonly cells: Int32Array;
}

export const Cell = {
  /** Counts up when a task begins and when it ends, so it is odd while one runs. */
  Activity: 0,
  /** Twice the number of the last question that was answered, plus its verdict. */
  Verdict: 1,
} as const;

/** Starts the plugin, ending any earlier run. All further messages of this run use `port`. */
export interface Launch {
  readonly code: string;
  readonly port: MessagePort;
}

export interface ToThread {
  readonly json: string;
  readonly question?: number;
}
