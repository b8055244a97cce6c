/** A command's raw bytes use a second connection, so that the first can still tell how it ended. */
import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import * as v from 'valibot';
import type { Pipe, Scope } from '../../../core/index.ts';
import { pipeOf } from '../../../targets/linux/sockets/pipes.ts';
import { tryParseJson } from '../files/json.ts';
import { Confirmations, confirmedPipe } from './confirmed-pipe.ts';

const PipeLine = v.object({
  pipe: v.nonOptional(v.unknown()),
  confirms: v.optional(v.boolean()),
  done: v.optional(v.picklist(['sent', 'written'])),
});

export class PipeTickets {
  private readonly waiting = new Map<unknown, (socket: Socket, confirms: boolean) => void>();
  private readonly confirmations = new Map<unknown, Confirmations>();

  issue(scope: Scope, sendTicket: (ticket: string) => void): Promise<Pipe> {
    const ticket = randomBytes(12).toString('hex');
    const confirmations = new Confirmations();
    this.confirmations.set(ticket, confirmations);
    scope.defer(() => {
      this.waiting.delete(ticket);
      this.confirmations.delete(ticket);
    });
    const claimed = new Promise<Pipe>((resolve) => {
      this.waiting.set(ticket, (socket, confirms) => {
        this.waiting.delete(ticket);
        scope.defer(() => socket.destroy());
        resolve(confirms ? confirmedPipe(pipeOf(socket), confirmations) : pipeOf(socket));
      });
    });
    sendTicket(ticket);
    return scope.within(claimed);
  }

  /** Returns whether the request claims a pipe. An expired ticket closes the connection. */
  claim(request: string, socket: Socket): boolean {
    const line = tryParseJson(request);
    if (!v.is(PipeLine, line)) return false;
    const handOver = this.waiting.get(line.pipe);
    if (handOver) handOver(socket, line.confirms ?? false);
    else socket.destroy();
    return true;
  }

  /** Handles a line that follows a request. Anything but a confirmation is ignored. */
  confirm(text: string): void {
    const line = tryParseJson(text);
    if (v.is(PipeLine, line) && line.done) this.confirmations.get(line.pipe)?.add(line.done);
  }
}
