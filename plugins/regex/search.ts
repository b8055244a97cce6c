/** One search: read the accepts under each prefix, walk their blocks, and ask the providers. */
import {
  Turns,
  awaitStreaming,
  encode,
  ignoreFailure,
  mapKey,
  type Contact,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import { ACCEPT_TYPE, STATE_TYPE, type Accepts } from './accept.ts';
import { confirmTopic, type Context } from './announcer.ts';
import { readBlock, walk, type Outcome, type StateBlock } from './block.ts';
import { codePointsOf } from './char-set.ts';
import { PREFIX_LENGTHS } from './layout.ts';

const MAX_BLOCKS_FETCHED = 256;
const MAX_PROVIDERS = 1024;
/** Accepts being followed, or confirmed, at once. */
const PARALLEL = 48;
const CONFIRM_TIMEOUT_MS = 4000;

export interface Means {
  readonly context: Context;
  readonly dht: Dht;
  readonly accepts: Accepts;
}

export class Search {
  private readonly points: number[];
  private readonly fetched = new Map<string, Promise<StateBlock | undefined>>();
  private readonly asked = new Set<string>();
  private readonly turns = new Turns(PARALLEL);

  constructor(
    private readonly means: Means,
    private readonly scope: Scope,
    text: string,
    private readonly onProvider: (id: NodeId) => void,
  ) {
    this.points = codePointsOf(text);
    // The node answers for itself with no search.
    this.asked.add(means.context.id.address);
  }

  async run(): Promise<void> {
    const lengths = PREFIX_LENGTHS.filter((length) => length <= this.points.length);
    await Promise.all(lengths.map((length) => this.readPrefix(length)));
  }

  private async readPrefix(length: number): Promise<void> {
    const { dht, accepts } = this.means;
    const key = accepts.keyFor(this.points.slice(0, length));
    const query = encode(this.points.slice(length));
    const followed: Promise<void>[] = [];
    const running = dht.get({ type: ACCEPT_TYPE, key, query }, ({ data }) => {
      const { provider, outcome } = accepts.open(data, this.points, length);
      const following = this.turns.take(this.scope, () => this.follow(provider, outcome));
      this.scope.spawn(() => following);
      followed.push(following);
    });
    await awaitStreaming(this.scope, running);
    await Promise.all(followed);
  }

  private async follow(provider: Contact, first: Outcome): Promise<void> {
    let outcome = first;
    while (typeof outcome !== 'boolean' && !this.asked.has(provider.id.address)) {
      const block = await this.fetch(outcome.key);
      outcome = block ? walk(block, this.points, outcome.at) : false;
    }
    if (outcome === true) await this.confirm(provider);
  }

  /** Patterns share blocks, so each is fetched once. */
  private fetch(key: Uint8Array): Promise<StateBlock | undefined> | undefined {
    const name = mapKey(key);
    if (!this.fetched.has(name) && this.fetched.size < MAX_BLOCKS_FETCHED) {
      let block: StateBlock | undefined;
      const running = this.means.dht.get(
        { type: STATE_TYPE, key },
        ({ data }) => (block = readBlock(data)),
      );
      this.fetched.set(
        name,
        awaitStreaming(this.scope, running).then(() => block),
      );
    }
    return this.fetched.get(name);
  }

  /** Blocks outlive a withdrawal, and their provider's death. */
  private async confirm(provider: Contact): Promise<void> {
    const { address } = provider.id;
    if (this.asked.has(address) || this.asked.size > MAX_PROVIDERS) return;
    this.asked.add(address);
    const options = { scope: this.scope, timeoutMs: CONFIRM_TIMEOUT_MS };
    const request = this.means.context
      .use('messages')
      .request(provider, confirmTopic, this.points, options);
    if (await request.catch(ignoreFailure)) this.onProvider(provider.id);
  }
}
