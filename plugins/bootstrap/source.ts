import {
  Backoff,
  ScopeClosed,
  messageOf,
  type NodeId,
  type PluginContext,
} from '../../core/index.ts';
import { MAX_LIST_BYTES, readList, type Entry } from './list.ts';
import type { manifest } from './manifest.ts';

export type Context = PluginContext<typeof manifest>;

const REFRESH_MS = 6 * 3_600_000;
/** While the node has too few peers. */
const RETRY_MS = { first: 2000, last: 900_000, growth: 2 };

/** One list, and the latest of it that this node has. */
export class Source {
  problem?: string;
  private readonly retry = new Backoff(RETRY_MS);
  private triedAt = -Infinity;
  private isFetching = false;

  constructor(
    private readonly context: Context,
    readonly url: string,
    readonly signer: NodeId,
    /** Those that worked before, until the list itself comes. */
    public entries: readonly Entry[],
    private readonly onFetched: () => void,
  ) {}

  /** Fetches it, if that is due. */
  refresh(isShortOfPeers: boolean): void {
    const now = this.context.now();
    const isStale = now - this.triedAt >= REFRESH_MS;
    const isWanted = isShortOfPeers || this.problem !== undefined;
    if (!isWanted) this.retry.reset();
    if (this.isFetching || !((isWanted && this.retry.isDue(now)) || isStale)) return;
    this.triedAt = now;
    this.context.scope.spawn(() => this.fetch());
  }

  private async fetch(): Promise<void> {
    const { context, url } = this;
    this.isFetching = true;
    try {
      const { status, body } = await context
        .use('network')
        .fetch({ url, maxBytes: MAX_LIST_BYTES });
      this.entries = this.read(status, body);
      this.problem = undefined;
    } catch (error) {
      if (error instanceof ScopeClosed) throw error;
      if (this.problem !== messageOf(error)) context.log.warn(messageOf(error));
      this.problem = messageOf(error);
    }
    this.isFetching = false;
    this.onFetched();
  }

  private read(status: number, body: Uint8Array): Entry[] {
    try {
      if (status !== 200) throw new Error(`the server answered ${status}`);
      return readList(this.context.use('crypto'), this.signer, body);
    } catch (cause) {
      throw new Error(`cannot use ${this.url}: ${messageOf(cause)}`, { cause });
    }
  }
}
