/**
 * Finds an exit that answers in the mesh while its uplink drops everything. When nothing at all
 * comes back through an exit, a request that it was given is sent again through the next. An
 * answer there moves the flow; a host that is dead for both counts against neither.
 */
import { Protocol, type Packet } from '../../core/index.ts';
import { sourceOf } from '../common/ip/header.ts';
import type { Exit, Need } from './exit.ts';
import type { Exits } from './exits.ts';
import { flowAnsweredBy, type Flows } from './flows.ts';
import type { Context } from './manifest.ts';
import type { Reachability } from './reachability.ts';

/** Just short of TCP's first retransmission. Each further exit is tried as much later. */
const RESEND_AFTER_MS = 800;
/** For how long an answer to a copy is awaited. */
const TRIAL_MS = 4000;
const MAX_TRIALS = 16;
/** An exit that was left gets a copy of a new flow's first packet this often. */
const RETRY_MS = 1000;
/** While answers are this fresh, no request is kept, which spares a busy flow the copying. */
const FRESH_ANSWER_MS = 200;

interface Trial {
  readonly need: Need;
  readonly request: Packet;
  /** The exits that have been sent the request, the doubted one first. */
  readonly tried: Exit[];
  readonly doubted: Reachability;
  readonly startedAt: number;
}

export class Failover {
  /** By the name of the flow. */
  private readonly trials = new Map<string, Trial>();
  private copiedTrials = 0;

  constructor(
    private readonly context: Context,
    private readonly exits: Exits,
    private readonly flows: Flows,
  ) {}

  /** Call it before the packet is sent, which changes it. */
  noteSent(flow: string, need: Need, exit: Exit, packet: Packet): void {
    if (!this.exits.responders.isRequest(packet)) return;
    const reachability = exit.reachabilityOf(need.address);
    reachability.noteRequest(need.address);
    const isFresh = this.context.now() - reachability.answeredAt < FRESH_ANSWER_MS;
    if (!isFresh && !this.trials.has(flow)) this.start(flow, need, exit, packet);
  }

  /** A new flow goes through `chosen`. A preferred exit that was left gets a chance to answer first. */
  retryPreferred(flow: string, need: Need, chosen: Exit, packet: Packet): void {
    const { address } = need;
    const ranked = this.exits.ranked(need);
    const now = this.context.now();
    const preferred = ranked.slice(0, ranked.indexOf(chosen)).find((exit) => {
      const reachability = exit.reachabilityOf(address);
      return reachability.failsFor(address) && now - reachability.retriedAt >= RETRY_MS;
    });
    if (!preferred || !this.exits.responders.isRequest(packet)) return;
    const trial = this.start(flow, need, preferred, packet);
    if (!trial) return;
    trial.doubted.retriedAt = now;
    trial.tried.push(chosen);
    this.sendCopy(trial, preferred);
  }

  /** `run` shares its addresses. */
  noteReceived(exit: Exit, run: readonly Packet[]): void {
    if (!this.exits.responders.noteAnswer(run[0])) return;
    exit.reachabilityOf(sourceOf(run[0])).noteAnswer();
    if (this.copiedTrials === 0) return;
    for (const packet of run) this.settle(flowAnsweredBy(packet), exit);
  }

  /** Call it often while there is traffic. */
  check(): void {
    const now = this.context.now();
    this.copiedTrials = 0;
    for (const [flow, trial] of this.trials) {
      const { need, tried, doubted, startedAt } = trial;
      const isCleared = doubted.answeredAt >= startedAt;
      if (now - startedAt > TRIAL_MS || (isCleared && tried.length === 1)) {
        this.trials.delete(flow);
        continue;
      }
      if (tried.length > 1) this.copiedTrials++;
      if (isCleared || now - startedAt < RESEND_AFTER_MS * tried.length) continue;
      const next = this.exits.ranked(need).find((exit) => !tried.includes(exit));
      if (!next) {
        this.exits.lookForMore(need);
        continue;
      }
      tried.push(next);
      this.sendCopy(trial, next);
    }
  }

  private start(flow: string, need: Need, exit: Exit, packet: Packet): Trial | undefined {
    if (this.trials.size >= MAX_TRIALS && !this.trials.has(flow)) return undefined;
    const trial = {
      need: { ...need, address: new Uint8Array(need.address) },
      request: packet.copy(),
      tried: [exit],
      doubted: exit.reachabilityOf(need.address),
      startedAt: this.context.now(),
    };
    this.trials.set(flow, trial);
    return trial;
  }

  private sendCopy({ request }: Trial, exit: Exit): void {
    this.copiedTrials++;
    this.context.use('mesh').send(exit.id.address, Protocol.ToExit, [request.copy()]);
  }

  /** The kernel takes the first answer, so the flow must go on through the exit that brought it. */
  private settle(flow: string, winner: Exit): void {
    const trial = this.trials.get(flow);
    if (!trial?.tried.includes(winner)) return;
    this.trials.delete(flow);
    this.flows.set(flow, winner);
    const { address } = trial.need;
    for (const loser of trial.tried.slice(0, trial.tried.indexOf(winner))) {
      const reachability = loser.reachabilityOf(address);
      if (reachability.answeredAt < trial.startedAt) reachability.noteMiss(address);
    }
  }
}
