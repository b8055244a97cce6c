export type Cancel = () => void;

export interface Clock {
  /** Milliseconds from an arbitrary start. It never jumps, and means nothing to another node. */
  now(): number;
  setTimer(delayMs: number, callback: () => void): Cancel;
}
