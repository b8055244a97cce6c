/** Collects the samples of one row of the comparison. */
import { messageOf } from '../../core/index.ts';
import type { Lab } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';
import { SHORT_STREAMS, type StreamPlan } from './lines.ts';
import { nameOf, startSetup, type Running, type Setup } from './testbed.ts';

/** Memory is the largest daemon's. CPU time is the sum over all daemons, and comes with TCP. */
export type Quantity =
  | 'firstPingMs'
  | 'idleMib'
  | 'pingMs'
  | 'tcpMbits'
  | 'cpuSecondsPerGb'
  | 'loadedPingMs'
  | 'udp64PerSecond'
  | 'peakMib';

export interface Row {
  readonly name: string;
  readonly version: string;
  /** Has every quantity that was ordered. One that could not be measured is NaN. */
  readonly figures: ReadonlyMap<Quantity, number>;
}

/** A failure costs this row its figures, and spares the others. */
export class Trial {
  private running?: Running;
  private hasFailed = false;
  private readonly samples = new Map<Quantity, number[]>();

  constructor(
    readonly setup: Setup,
    private readonly quantities: ReadonlySet<Quantity>,
  ) {}

  get streams(): StreamPlan {
    return this.setup.line?.streams ?? SHORT_STREAMS;
  }

  wants(quantity: Quantity): boolean {
    return this.quantities.has(quantity);
  }

  record(quantity: Quantity, ...values: number[]): void {
    this.samples.set(quantity, [...(this.samples.get(quantity) ?? []), ...values]);
  }

  async start(lab: Lab): Promise<void> {
    try {
      this.running = await startSetup(lab, this.setup);
      this.record('firstPingMs', this.running.firstPingMs);
    } catch (error) {
      this.fail(error);
    }
  }

  async run(step: Step): Promise<void> {
    if (!this.running || this.hasFailed) return;
    try {
      await step(this.running, this);
    } catch (error) {
      this.fail(error);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.running?.daemons.map((daemon) => daemon.stop()) ?? []);
  }

  toRow(): Row {
    const figures = new Map<Quantity, number>();
    for (const quantity of this.quantities) {
      const samples = this.samples.get(quantity) ?? [];
      const isSound = !this.hasFailed && samples.every(Number.isFinite);
      figures.set(quantity, isSound ? median(samples) : NaN);
    }
    return { name: nameOf(this.setup), version: this.running?.version ?? '', figures };
  }

  private fail(error: unknown): void {
    this.hasFailed = true;
    console.error(`${nameOf(this.setup)}: ${messageOf(error)}`);
  }
}

export type Step = (running: Running, trial: Trial) => void | Promise<void>;
