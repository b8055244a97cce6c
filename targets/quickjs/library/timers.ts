import { Timer } from '../runtime/event-loop.ts';

export function setTimeout(callback: () => void, delayMs = 1): Timer {
  return new Timer(callback, delayMs >= 1 ? delayMs : 1);
}

export function setImmediate(callback: () => void): Timer {
  return new Timer(callback, 0);
}

export function clearTimeout(timer: Timer | undefined): void {
  timer?.cancel();
}
