/**
 * Finds an exit that answers in the mesh while its uplink drops everything. When nothing at all
 * comes back through an exit, a request that it was given is sent again through the next. An
 * answer there moves the flow; a host that is dead for both counts against neither.
 */
import { Protocol, type Packet } from '../../core/index.ts';
import { sourceOf } from '../common/ip/header.ts';
import type { Exit, ExitQuery } from './exit.ts';
import type { Exits } from './exits.ts';
import { flowAnsweredBy, type Flows } from './flows.ts';
import type { Context } from './manifest.ts';
import type { Reachability } from './reachability.ts';

/** Just short of TCP's first retransmission. Each further exit is tried as much later. */
const RESEND_AFTER_MS = 800;
const RACE_TIMEOUT_MS = 4000;
const MAX_RACES = 16;
/** An exit that failed gets a copy of a new flow's first packet this often. */
const RETRY_MS = 1000;
/** While answers are this fresh, no request is kept, which spares a busy flow the copying. */
const FRESH_ANSWER_MS = 200;

/** One request that is sent through several exits. The first to bring a reply gets the flow. */
interface Race {
  readonly query: ExitQuery;
  readonly request: Packet;
  /** The exits that have been sent the request, the suspect one first. */
  readonly tried: Exit[];
  readonly suspect: Reachability;
  readonly startedAt: number;
}

export class Failover {
  /** By the name of the flow. */
  private readonly races = new Map<string, Race>();
  private racesWithCopies = 0;

  constructor(
    private readonly context: Context,
    private readonly exits: Exits,
    private readonly flows: Flows,
  ) {}

  /** Call it before the packet is sent, which changes it. */
  noteSent(flow: string, query: ExitQuery, exit: Exit, packet: Packet): void {
    if (!this.exits.responders.isRequest(packet)) return;
    const reachability = exit.reachabilityOf(query.address);
    reachability.noteRequest(query.address);
    if (!this.isFresh(reachability) && !this.races.has(flow)) this.start(flow, query, exit, packet);
  }

  /** Whether such a packet might have to be sent again through another exit. */
  wantsCopyOf(packet: Packet, query: ExitQuery, exit: Exit): boolean {
    const isRequest = this.exits.responders.isRequest(packet);
    return isRequest && !this.isFresh(exit.reachabilityOf(query.address));
  }

  /** Races a new flow, which goes through `chosen`, against a preferred exit that had failed. */
  retryPreferred(flow: string, query: ExitQuery, chosen: Exit, packet: Packet): void {
    const { address } = query;
    const ranked = this.exits.ranked(query);
    const now = this.context.now();
    const preferred = ranked.slice(0, ranked.indexOf(chosen)).find((exit) => {
      const reachability = exit.reachabilityOf(address);
      return reachability.failsFor(address) && now - reachability.retriedAt >= RETRY_MS;
    });
    if (!preferred || !this.exits.responders.isRequest(packet)) return;
    const race = this.start(flow, query, preferred, packet);
    if (!race) return;
    race.suspect.retriedAt = now;
    race.tried.push(chosen);
    this.sendCopy(race, preferred);
  }

  /** `run` shares its addresses. */
  noteReceived(exit: Exit, run: readonly Packet[]): void {
    if (!this.exits.responders.noteAnswer(run[0])) return;
    exit.reachabilityOf(sourceOf(run[0])).noteAnswer();
    if (this.racesWithCopies === 0) return;
    for (const packet of run) this.settle(flowAnsweredBy(packet), exit);
  }

  /** Call it often while there is traffic. */
  check(): void {
    const now = this.context.now();
    this.racesWithCopies = 0;
    for (const [flow, race] of this.races) {
      const { query, tried, suspect, startedAt } = race;
      const isCleared = suspect.answeredAt >= startedAt;
      if (now - startedAt > RACE_TIMEOUT_MS || (isCleared && tried.length === 1)) {
        this.races.delete(flow);
        continue;
      }
      if (tried.length > 1) this.racesWithCopies++;
      if (isCleared || now - startedAt < RESEND_AFTER_MS * tried.length) continue;
      const next = this.exits.ranked(query).find((exit) => !tried.includes(exit));
      if (!next) {
        this.exits.lookForMore(query);
        continue;
      }
      tried.push(next);
      this.sendCopy(race, next);
    }
  }

  private isFresh({ answeredAt }: Reachability): boolean {
    return this.context.now() - answeredAt < FRESH_ANSWER_MS;
  }

  private start(flow: string, query: ExitQuery, exit: Exit, packet: Packet): Race | undefined {
    if (this.races.size >= MAX_RACES && !this.races.has(flow)) return undefined;
    const race = {
      query: { ...query, address: new Uint8Array(query.address) },
      request: packet.copy(),
      tried: [exit],
      suspect: exit.reachabilityOf(query.address),
      startedAt: this.context.now(),
    };
    this.races.set(flow, race);
    return race;
  }

  private sendCopy({ request }: Race, exit: Exit): void {
    this.racesWithCopies++;
    this.context.use('mesh').send(exit.id.address, Protocol.ToExit, [request.copy()]);
  }

  /** The kernel takes the first answer, so the flow must go on through the exit that brought it. */
  private settle(flow: string, winner: Exit): void {
    const race = this.races.get(flow);
    if (!race?.tried.includes(winner)) return;
    this.races.delete(flow);
    this.flows.set(flow, winner);
    const { address } = race.query;
    for (const loser of race.tried.slice(0, race.tried.indexOf(winner))) {
      const reachability = loser.reachabilityOf(address);
      if (reachability.answeredAt < race.startedAt) reachability.noteMiss(address);
    }
  }
}
