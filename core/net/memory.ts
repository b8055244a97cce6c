/** Tells when memory is short, so that the node can stop growing before the kernel kills it. */
import type { Counters } from '../kernel/counters.ts';
import type { Kernel } from '../kernel/kernel.ts';
import type { Logger } from '../kernel/log.ts';
import { Emitter, type Scope } from '../kernel/scope.ts';
import type { MemoryPool, Platform } from '../platform/platform.ts';
import { formatBytes } from '../util/text.ts';

/** Memory is short when less than this is free. */
const RESERVE = { share: 1 / 16, maxBytes: 32 << 20 };
/** A shortage ends once so many times the reserve has been free for so long. */
const RECOVERY = { reserves: 1.5, ms: 10_000 };
/** A node that is asked to grow looks more often than an idle one. */
const LOOK_MS = { idle: 10_000, growing: 500 };

export const MEMORY_REMEDY = 'stop other programs, delete files in /tmp, or raise the limit';

/** What a node can go without. Each has a counter. */
export type Load = 'links' | 'sessions' | 'blocks' | 'locators' | 'channels' | 'exit_clients';

/** The pool that is nearest to running out. */
export interface MemoryStatus extends MemoryPool {
  readonly isShort: boolean;
}

export class MemoryWatch {
  /** A shortage has begun or ended. */
  readonly changed = new Emitter<[isShort: boolean]>();
  private readonly log: Logger;
  private readonly counters: Counters;
  private readonly scope: Scope;
  private isStarted = false;
  private status?: MemoryStatus;
  private lookedAt = -Infinity;
  private recoveredAt?: number;

  constructor(
    private readonly platform: Pick<Platform, 'now' | 'memoryPools'>,
    { scope, log, counters }: Kernel,
  ) {
    this.log = log.logger('memory');
    this.counters = counters;
    this.scope = scope;
  }

  /** Not part of construction, since its timer would keep alive a daemon that fails to start. */
  start(): void {
    if (this.isStarted || !this.platform.memoryPools) return;
    this.isStarted = true;
    this.scope.every(LOOK_MS.idle, () => this.look());
  }

  get isShort(): boolean {
    if (this.platform.now() - this.lookedAt >= LOOK_MS.growing) this.look();
    return this.status?.isShort === true;
  }

  /** Ask just before growing. True means that the load must be refused, and has been counted. */
  sheds(load: Load): boolean {
    const { isShort } = this;
    if (isShort) this.countShed(load, 1);
    return isShort;
  }

  countShed(load: Load, amount: number): void {
    this.counters.get(`memory.shed_${load}`).add(amount);
  }

  /** Undefined if the machine does not tell. */
  look(): MemoryStatus | undefined {
    this.lookedAt = this.platform.now();
    const pools = this.platform.memoryPools?.() ?? [];
    const [pool] = pools.sort((a, b) => reservesIn(a) - reservesIn(b));
    if (!pool) return this.status?.isShort ? this.status : (this.status = undefined);

    const wasShort = this.status?.isShort === true;
    const isShort = wasShort ? !this.hasRecovered(pool) : reservesIn(pool) < 1;
    this.status = { ...pool, isShort };
    if (isShort !== wasShort) this.announce(this.status);
    return this.status;
  }

  private hasRecovered(pool: MemoryPool): boolean {
    if (reservesIn(pool) < RECOVERY.reserves) this.recoveredAt = undefined;
    else this.recoveredAt ??= this.lookedAt;
    return this.lookedAt - (this.recoveredAt ?? Infinity) >= RECOVERY.ms;
  }

  private announce(status: MemoryStatus): void {
    this.recoveredAt = undefined;
    if (status.isShort) {
      this.counters.get('memory.shortages').add();
      this.log.warn(`${describeMemory(status)}; ${MEMORY_REMEDY}`);
    } else {
      this.log.info(`memory is no longer short: ${describeMemory(status)}`);
    }
    this.changed.emit(status.isShort);
  }
}

export function describeMemory({ name, freeBytes, totalBytes, isShort }: MemoryStatus): string {
  const free = `${name} has ${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} free`;
  return isShort ? `memory is short, so the node sheds load: ${free}` : free;
}

function reservesIn({ freeBytes, totalBytes }: MemoryPool): number {
  return freeBytes / Math.min(RESERVE.maxBytes, totalBytes * RESERVE.share);
}
