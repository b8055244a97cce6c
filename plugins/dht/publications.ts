/** The blocks that this node publishes. Each is put again before it expires. */
import {
  Timer,
  Backoff,
  Emitter,
  ScopeClosed,
  Semaphore,
  equalBytes,
  type Scope,
} from '../../core/index.ts';
import type { Block, Publication, PutOptions } from './api.ts';
import type { Client } from './client.ts';
import { MAX_PUBLICATIONS, REPLICATION, TTL_SECONDS } from './limits.ts';
import type { LocalNode } from './local.ts';
import type { StoredRecord } from './wire.ts';

/** How many puts may be in flight at once. */
const PARALLEL = 4;
/** After the network changes or a put reaches too few nodes, republishing backs off from here. */
const RETRY_MS = { first: 2000, growth: 10 };
const PUTS_PER_LIFETIME = 3;

export class Publications {
  count = 0;
  private readonly networkChanged = new Emitter<[]>();
  private readonly semaphore = new Semaphore(PARALLEL);

  constructor(
    private readonly local: LocalNode,
    private readonly client: Client,
    private readonly networkSize: () => number,
  ) {}

  /** Call when the network has changed much, since the blocks may have other holders now. */
  republishSoon(): void {
    this.networkChanged.emit();
  }

  /** Throws a RangeError if the block is invalid, or there are too many. */
  add(parent: Scope, blockNow: () => Block, options: PutOptions = {}): Publication {
    const { local } = this;
    if (this.count >= MAX_PUBLICATIONS) {
      throw new RangeError(`a node publishes at most ${MAX_PUBLICATIONS} blocks`);
    }
    let checked = blockNow();
    local.check(checked, options);
    const scope = parent.child();
    this.count++;
    scope.defer(() => this.count--);

    const { ttlSeconds = TTL_SECONDS.usual } = options;
    if (options.expires) scope.after(ttlSeconds * 1000, () => scope.close());

    const usualMs = (ttlSeconds * 1000) / PUTS_PER_LIFETIME;
    const waits = new Backoff({
      ...RETRY_MS,
      first: Math.min(RETRY_MS.first, usualMs),
      last: usualMs,
    });
    const jittered = (ms: number): number => ms * (0.75 + local.context.random() / 4);
    const startedAt = local.context.now();
    let isSteady = true;
    let fellShort = false;
    let holders = 0;
    let record: StoredRecord | undefined;
    const signedRecord = (): StoredRecord => {
      const block = blockNow();
      if (!equalBytes(block.data, checked.data) || !equalBytes(block.key, checked.key)) {
        local.check(block, options);
        [checked, record] = [block, undefined];
      }
      record ??= local.signChecked(checked, options);
      const ageSeconds = options.expires ? Math.floor((local.context.now() - startedAt) / 1000) : 0;
      return { ...record, ttl: Math.max(0, ttlSeconds - ageSeconds) };
    };
    const putAgain = async (): Promise<number> => {
      const stored = await this.semaphore.run(scope, async () =>
        this.client.put(scope, await local.queue.run(scope, this, signedRecord), options),
      );
      holders = stored;
      const expected =
        options.route === 'r5n'
          ? 1
          : Math.min(options.replication ?? REPLICATION.usual, this.networkSize()) / 2;
      if (stored < expected && !fellShort) waits.reset();
      fellShort = stored < expected;
      isSteady &&= !fellShort;
      timer.setIfIdle(jittered(isSteady ? usualMs : waits.next()));
      return stored;
    };
    const timer = new Timer(scope, () => scope.spawn(async () => void (await putAgain())));
    this.networkChanged.on(scope, () => {
      isSteady = false;
      waits.reset();
      timer.set(jittered(waits.next()));
    });

    const stored = putAgain().catch((error: unknown) => {
      if (!(error instanceof ScopeClosed)) scope.fail(error);
      return 0;
    });
    return {
      stored,
      get holders() {
        return holders;
      },
      cancel: () => scope.close(),
    };
  }
}
