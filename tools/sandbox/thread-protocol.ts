/** What the daemon and a plugin's thread share. */

export interface ThreadData {
  readonly code: string;
  readonly wasmFile: string;
  readonly memoryMib: number;
  /** Over a SharedArrayBuffer; see Cell. */
  readonly cells: Int32Array;
}

export const Cell = {
  /** Counts up when a task begins and when it ends, so it is odd while one runs. */
  Activity: 0,
  /** Twice the number of the last question that was answered, plus its verdict. */
  Verdict: 1,
} as const;

export interface ToThread {
  readonly json: string;
  readonly question?: number;
}

export type FromThread = { readonly json: string } | { readonly failure: string };
