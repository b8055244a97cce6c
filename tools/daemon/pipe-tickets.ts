/** A command's raw bytes use a second connection, so that the first can still tell how it ended. */
import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Pipe, Scope } from '../../core/index.ts';
import { pipeOf } from '../../targets/linux/pipes.ts';

export class PipeTickets {
  private readonly waiting = new Map<unknown, (socket: Socket) => void>();

  issue(scope: Scope, tell: (ticket: string) => void): Promise<Pipe> {
    const ticket = randomBytes(12).toString('hex');
    scope.defer(() => this.waiting.delete(ticket));
    const claimed = new Promise<Pipe>((resolve) => {
      this.waiting.set(ticket, (socket) => {
        this.waiting.delete(ticket);
        scope.defer(() => socket.destroy());
        resolve(pipeOf(socket));
      });
    });
    tell(ticket);
    return scope.within(claimed);
  }

  /** Whether the request was for a pipe. One whose command has ended is hung up on. */
  claim(request: string, socket: Socket): boolean {
    const ticket = ticketIn(request);
    if (ticket === undefined) return false;
    const handOver = this.waiting.get(ticket);
    if (handOver) handOver(socket);
    else socket.destroy();
    return true;
  }
}

function ticketIn(request: string): unknown {
  try {
    return (JSON.parse(request) as { pipe?: unknown }).pipe;
  } catch {
    return undefined;
  }
}
