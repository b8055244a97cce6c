/**
 * A Unix socket has no reset, so a client that is killed looks like one that has finished. This
 * pipe reports a clean end only once the client has confirmed it.
 */
import type { Pipe, PipeEvents } from '../../../core/index.ts';
import type { Confirmation } from './control-protocol.ts';

export class Confirmations {
  private readonly given = new Set<Confirmation>();
  private readonly waiting = new Map<Confirmation, () => void>();

  add(confirmation: Confirmation): void {
    if (this.given.has(confirmation)) return;
    this.given.add(confirmation);
    this.waiting.get(confirmation)?.();
  }

  after(confirmation: Confirmation, action: () => void): void {
    if (this.given.has(confirmation)) action();
    else this.waiting.set(confirmation, action);
  }
}

export function confirmedPipe(pipe: Pipe, confirmations: Confirmations): Pipe {
  const start = (events: PipeEvents): void => {
    const ended = new Promise<void>((resolve) =>
      pipe.start({
        ...events,
        onEnd: () => confirmations.after('sent', () => resolve(events.onEnd())),
        onClose(error) {
          if (error !== undefined) return events.onClose(error);
          confirmations.after('written', () => void ended.then(() => events.onClose()));
        },
      }),
    );
  };
  return { ...pipe, start };
}
