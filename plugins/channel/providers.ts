/** Opens a channel to a node that is named, or to one that a search finds. */
import {
  UsageError,
  awaitStreaming,
  isListed,
  messageOf,
  shuffled,
  type Scope,
  type Values,
} from '../../core/index.ts';
import type { Regex } from '../regex/api.ts';
import type { Connection } from './connection.ts';
import type { Context, FORWARD_OPTIONS } from './manifest.ts';
import { kindOf } from './messages.ts';
import type { ChannelTable } from './table.ts';

export type Forward = Values<typeof FORWARD_OPTIONS>;

const SEARCH_MS = 10_000;
const MAX_TRIED = 8;

export class Providers {
  private readonly currentRegex: () => { service: Regex } | undefined;

  constructor(
    private readonly context: Context,
    private readonly table: ChannelTable,
  ) {
    this.currentRegex = context.follow('regex');
  }

  /** Returns a forward's channel opener, which sticks to one provider for as long as that works. */
  openerFor(scope: Scope, { target, port, protocol, trust }: Forward): () => Promise<Connection> {
    const names = this.context.use('names');
    const open = (address: string): Promise<Connection> =>
      this.table.open(scope, address, kindOf(protocol), port ?? target);
    if (names.isNode(target)) {
      if (port === null) throw new UsageError(`name the service to reach at ${target}`);
      return async () => open(await names.resolve(target));
    }

    let chosen: string | undefined;
    return async () => {
      const reopened = chosen && (await open(chosen).catch(() => undefined));
      if (reopened) return reopened;
      let problem = `no trusted node announces "${target}"`;
      for (const address of await this.search(scope, target, trust)) {
        try {
          const channel = await open(address);
          chosen = address;
          return channel;
        } catch (error) {
          problem = messageOf(error);
        }
      }
      chosen = undefined;
      throw new Error(problem);
    };
  }

  private async search(scope: Scope, text: string, trust: readonly string[]): Promise<string[]> {
    const regex = this.currentRegex()?.service;
    if (!regex) throw new Error('a search needs plugin "regex", which is not running');
    const found: string[] = [];
    const options = { timeoutMs: SEARCH_MS, until: 'found' } as const;
    const running = regex.search(text, options, (address, id) => {
      if (isListed(trust, id)) found.push(address);
    });
    await awaitStreaming(scope, running);
    // Shuffled, or providers that answer searches quickly but open no channel would hide the rest.
    return shuffled(found, () => this.context.random()).slice(0, MAX_TRIED);
  }
}
