import { Backoff, ScopeClosed, messageOf } from '../../core/index.ts';
import { MAX_LIST_BYTES } from './list.ts';
import type { Context } from './manifest.ts';
import type { Signer } from './signer.ts';

const REFRESH_MS = 6 * 3_600_000;
/** The backoff while the node has too few peers, or the last fetch failed. */
const RETRY_MS = { first: 2000, last: 900_000, growth: 2 };

/** One URL from which a signer's list is fetched. */
export class Source {
  problem?: string;
  private readonly retry = new Backoff(RETRY_MS);
  private triedAt = -Infinity;
  private isFetching = false;

  constructor(
    private readonly context: Context,
    readonly url: string,
    private readonly signer: Signer,
    private readonly onFetched: () => void,
  ) {}

  /** Fetches the list, if that is due. */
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
      const network = context.use('network');
      const { status, body } = await network.fetch({ url, maxBytes: MAX_LIST_BYTES });
      this.take(status, body);
      this.problem = undefined;
    } catch (error) {
      if (error instanceof ScopeClosed) throw error;
      if (this.problem !== messageOf(error)) context.log.warn(messageOf(error));
      this.problem = messageOf(error);
    }
    this.isFetching = false;
    this.onFetched();
  }

  private take(status: number, body: Uint8Array): void {
    try {
      if (status !== 200) throw new Error(`the server answered ${status}`);
      this.signer.accept(body);
    } catch (cause) {
      throw new Error(`cannot use ${this.url}: ${messageOf(cause)}`, { cause });
    }
  }
}
