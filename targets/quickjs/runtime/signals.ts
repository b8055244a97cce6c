/** Delivers signals through the event loop. */
import { Ready, Watch } from './event-loop.ts';
import { native } from './native.ts';
import { checked } from './system-error.ts';

const listeners = new Map<number, (() => void)[]>();
let writingEnd: number | undefined;

/** A listener does not keep the process from ending. */
export function onSignal(name: string, listener: () => void): void {
  const signal = native.constants.signals[name];
  listeners.set(signal, [...(listeners.get(signal) ?? []), listener]);
  checked(native.catchSignal(signal, (writingEnd ??= openChannel())), 'sigaction');
}

function openChannel(): number {
  const fds = new Int32Array(2);
  checked(native.socketPair(fds), 'socketpair');
  const signals = new Uint8Array(64);
  const deliver = (): void => {
    const count = checked(native.read(fds[0], signals), 'read');
    for (const signal of new Set(signals.subarray(0, count))) {
      listeners.get(signal)?.forEach((listener) => listener());
    }
  };
  new Watch(fds[0], deliver).unref().set(Ready.Read);
  return fds[1];
}
