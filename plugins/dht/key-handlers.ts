/** `weft dht register`, `unregister` and `find`. What is registered by command outlasts a restart. */
import * as v from 'valibot';
import {
  INCOMPLETE,
  Reconciler,
  UsageError,
  awaitStreaming,
  field,
  messageOf,
  type PluginProblem,
  type StateFormat,
  type Values,
} from '../../core/index.ts';
import type { Dht, KeyQuery } from './api.ts';
import { findCommand, registerCommand, unregisterCommand, type FoundKey } from './commands.ts';
import { MAX_KEY } from './key-index.ts';
import { MAX_REGISTRATIONS, MAX_REGISTRATION_DATA } from './limits.ts';
import type { Context, LocalNode } from './local.ts';

interface Entry {
  readonly key: string;
  readonly data: string;
}

const SavedEntry = v.object({
  key: v.pipe(v.string(), v.regex(/^[\da-f]{1,64}$/)),
  data: field.text(MAX_REGISTRATION_DATA),
});
const FORMAT: StateFormat<{ registered: Entry[] }> = {
  version: 1,
  schema: v.object({ registered: field.list(SavedEntry, MAX_REGISTRATIONS) }),
};

const numberOf = (key: string): bigint => BigInt(`0x${key}`);

export class KeyHandlers {
  private readonly context: Context;
  private readonly running: Reconciler<Entry>;
  /** By key: how many nodes took its first put. */
  private readonly stored = new Map<string, Promise<number>>();
  private configured: readonly Entry[] = [];
  private saved: Entry[];

  constructor({ context, queue }: LocalNode, dht: Dht) {
    this.context = context;
    this.saved = context.use('state').load(FORMAT)?.registered ?? [];
    this.running = new Reconciler(({ key, data }) => {
      const scope = context.scope.child();
      // Queued, since each registration takes a signature and a config may have hundreds.
      const started = queue.run(scope, this, () => {
        const publication = dht.register(numberOf(key), data);
        scope.defer(publication.cancel);
        return publication;
      });
      const stored = started.then(async (publication) => await publication.stored);
      stored.catch((error: unknown) => {
        if (!scope.closed) context.log.warn(`${key} is not registered: ${messageOf(error)}`);
      });
      this.stored.set(key, stored);
      scope.defer(() => this.stored.get(key) === stored && this.stored.delete(key));
      return () => scope.close();
    });
    context.reportProblems(() => this.problems());

    context.handle(registerCommand, async ({ key, data }) => {
      const others = this.saved.filter((entry) => entry.key !== key);
      if (others.length + this.configured.length >= MAX_REGISTRATIONS) {
        throw new UsageError(`a node registers at most ${MAX_REGISTRATIONS} keys; unregister one`);
      }
      // The key is withdrawn first, so that repeating a failed command makes a new put.
      this.running.update([...this.configured, ...others]);
      try {
        this.save([...others, { key, data }]);
      } finally {
        this.configure(this.configured);
      }
      const stored = (await this.stored.get(key)) ?? 0;
      if (stored === 0) throw new Error('no node took the key; the daemon will try again');
      return { key, stored };
    });
    context.handle(unregisterCommand, ({ key }) => {
      if (this.configured.some((entry) => entry.key === key)) {
        throw new Error(`${key} is in the config file; delete it there`);
      }
      if (!this.saved.some((entry) => entry.key === key)) {
        throw new Error(`${key} is not registered`);
      }
      this.save(this.saved.filter((entry) => entry.key !== key));
      return { key };
    });
    context.handle(findCommand, async (args, { scope, emit }) => {
      const found: FoundKey[] = [];
      const running = dht.find(
        { ...queryOf(args), onHop: args.hops ? emit : undefined },
        ({ key, address, data }) => {
          found.push({ key: key.toString(16), address, data });
          emit(found[found.length - 1]);
        },
      );
      if (await awaitStreaming(scope, running)) {
        if (found.length === args.limit) found[found.length - 1].atLimit = true;
        return found;
      }
      const cause = running.incomplete ?? `the search did not end within ${args.timeout} s`;
      throw new Error(`${INCOMPLETE}${cause}; there may be more than the ${found.length} found`);
    });
  }

  configure(entries: readonly Entry[]): void {
    this.configured = entries;
    this.running.update([...entries, ...this.saved].slice(0, MAX_REGISTRATIONS));
  }

  /** Saved keys are the ones left out, since `config check` has found room for the config's. */
  private problems(): PluginProblem[] {
    const left = this.saved.slice(MAX_REGISTRATIONS - this.configured.length);
    if (left.length === 0) return [];
    const detail = `${left.length} of the keys from \`weft dht register\` are not registered, among them ${left[0].key}`;
    return [
      { detail, remedy: `a node registers at most ${MAX_REGISTRATIONS} keys; unregister some` },
    ];
  }

  private save(registered: Entry[]): void {
    this.context.use('state').save(FORMAT, { registered });
    this.saved = registered;
    this.configure(this.configured);
  }
}

function queryOf(args: Values<typeof findCommand.args>): KeyQuery {
  const { key, nearest, min, max, limit, any, local, timeout } = args;
  const common = { limit: limit ?? undefined, includeLocal: local, timeoutMs: timeout * 1000 };
  const isRange = min !== null || max !== null;
  if (isRange === (key !== null) || (isRange && nearest) || (!isRange && any)) {
    throw new UsageError(
      'give a key, perhaps with --nearest; or --min and --max, perhaps with --any',
    );
  }
  if (key !== null) return { ...common, match: nearest ? 'nearest' : 'exact', key: numberOf(key) };
  const range = { min: numberOf(min ?? '0'), max: max === null ? MAX_KEY : numberOf(max) };
  if (range.min > range.max) throw new UsageError('--min is above --max');
  return { ...common, ...range, match: 'range', anyMatch: any };
}
