/** Real packets between pairs of simulated nodes, in rounds. */
import { Packet, readUint32, uintBytes, type WeftNode } from '../../core/index.ts';
import type { Pair, Simulation } from './simulation.ts';

const PROTOCOL = 255;
const PAYLOAD_BYTES = 64;
export const ROUND_MS = 500;
/** Longer than a packet may wait for its route. */
const DRAIN_MS = 4000;

/** One packet for each pair. */
export interface Round {
  readonly sentAt: number;
  /** By pair: the links that the packet crossed, or 0 if it has not arrived. */
  readonly hops: number[];
  readonly arrivedAt: number[];
}

export class Traffic {
  private readonly rounds: Round[] = [];
  private readonly listening = new WeakSet<WeftNode>();

  constructor(private readonly simulation: Simulation) {}

  /** Sends a round, and lets its time pass. */
  async send(pairs: readonly Pair[]): Promise<Round> {
    const { nodes, seconds } = this.simulation;
    const round = {
      sentAt: seconds,
      hops: pairs.map(() => 0),
      arrivedAt: pairs.map(() => Infinity),
    };
    const number = this.rounds.push(round) - 1;
    for (const { node } of this.simulation.running) this.listenAt(node);
    pairs.forEach(([from, to], pair) => {
      const packet = Packet.of(
        uintBytes(number, 4),
        uintBytes(pair, 4),
        new Uint8Array(PAYLOAD_BYTES - 8),
      );
      if (nodes[from].isRunning) nodes[from].node.mesh.send(nodes[to].address, PROTOCOL, [packet]);
    });
    await this.simulation.advance(ROUND_MS);
    return round;
  }

  async sendFor(pairs: readonly Pair[], durationMs: number): Promise<Round[]> {
    const rounds: Round[] = [];
    for (let elapsed = 0; elapsed < durationMs; elapsed += ROUND_MS) {
      rounds.push(await this.send(pairs));
    }
    return rounds;
  }

  /** Waits for the packets still in flight. */
  drain(): Promise<void> {
    return this.simulation.advance(DRAIN_MS);
  }

  private listenAt(node: WeftNode): void {
    if (this.listening.has(node)) return;
    this.listening.add(node);
    node.mesh.handle(node.runtime.scope, PROTOCOL, {
      onPackets: (packets, from) => {
        for (const { bytes, start } of packets) {
          const round = this.rounds[readUint32(bytes, start)];
          round.hops[readUint32(bytes, start + 4)] = from.hops;
          round.arrivedAt[readUint32(bytes, start + 4)] = this.simulation.seconds;
        }
      },
    });
  }
}

/** The share of packets that arrived, among those whose pair has a `shortest` path. */
export function deliveryOf(rounds: readonly Round[], shortest: readonly number[]): number {
  const expected = rounds.flatMap(({ hops }) => hops.filter((_, pair) => shortest[pair] > 0));
  return expected.length === 0 ? 1 : expected.filter((hops) => hops > 0).length / expected.length;
}

/** Each packet's stretch (hops taken, divided by the fewest possible), in rising order. */
export function stretchesOf({ hops }: Round, shortest: readonly number[]): number[] {
  return hops
    .flatMap((taken, pair) => (taken > 0 ? taken / shortest[pair] : []))
    .sort((a, b) => a - b);
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** `values` must be in rising order. */
export function percentile(values: readonly number[], share: number): number {
  return values[Math.max(0, Math.ceil(share * values.length) - 1)] ?? NaN;
}
