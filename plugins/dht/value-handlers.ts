/** `weft dht put`, `get` and `monitor`. */
import {
  throwIfIncomplete,
  Reconciler,
  UsageError,
  awaitStreaming,
  equalBytes,
  fromHex,
  fromUtf8,
  parseAddress,
  toHex,
  utf8,
  type Cancel,
  type Scope,
  type Values,
} from '../../core/index.ts';
import type { Block, Dht, Result, RouteOptions } from './api.ts';
import { SignedType } from './built-in-types.ts';
import { getCommand, monitorCommand, putCommand, type Found, type Stored } from './commands.ts';
import { DHT_KEY_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';
import { SignedValues } from './signed-values.ts';

type PutArgs = Values<typeof putCommand.args>;
type GetArgs = Values<typeof getCommand.args>;

export class ValueHandlers {
  readonly configured: Reconciler<{ key: string; value: string }>;
  /** Cancels each publication of `dht put`, by a name that a put which replaces it shares. */
  private readonly published = new Map<string, Cancel>();

  constructor(
    private readonly local: LocalNode,
    private readonly dht: Dht,
  ) {
    const { context } = local;
    this.configured = new Reconciler(
      ({ key, value }) =>
        dht.publish(() => ({ type: 'value', key: this.hash(key), data: utf8(value) })).cancel,
    );
    context.handle(putCommand, (args, { scope }) => this.put(args, scope));
    context.handle(getCommand, (args, { scope, emit }) => this.get(args, scope, emit));
    context.handle(monitorCommand, ({ type, key }, { scope, emit }) => {
      const filter = { type: type ?? undefined, key: key === null ? undefined : this.hash(key) };
      const cancel = dht.monitor(filter, ({ kind, type, key, from, data }) =>
        emit({ kind, type, key: toHex(key), from, bytes: data?.length ?? 0 }),
      );
      scope.defer(cancel);
      return new Promise<never>(() => {});
    });
  }

  private hash(text: string): Uint8Array {
    return this.local.crypto.sha256(utf8(text));
  }

  private async put(args: PutArgs, scope: Scope): Promise<Stored> {
    const { context, crypto, store } = this.local;
    const block = await this.blockFor(args, scope);
    const name =
      toHex(block.key) + (args.type === 'signed' ? '' : toHex(crypto.sha256(block.data)));
    const publication = this.dht.publish(() => block, {
      ...routeOf(args),
      ttlSeconds: args.ttl,
      expires: true,
    });
    this.published.get(name)?.();
    const lifetime = context.scope.child();
    this.published.set(name, () => lifetime.close());
    lifetime.defer(publication.cancel);
    lifetime.defer(() => this.published.delete(name));
    lifetime.after(args.ttl * 1000, () => lifetime.close());

    const knewOthers = this.local.table.usable.length > 0;
    const stored = await publication.stored;
    if (stored === 0) throw new Error('no node took the value; the daemon will try again');
    const result = { key: toHex(block.key), stored };
    const isStoredHere = store
      .under(block)
      .some(({ record }) => equalBytes(record.data, block.data));
    if (stored > 1 || !isStoredHere) return result;
    if (!knewOthers && this.local.table.good.length === 0) return { ...result, alone: true };
    // An R5N put counts its first hops, not the holders.
    if (args.r5n || args.replication === 1) return result;
    throw new Error('no other node took the value; this one holds it, and will try again');
  }

  private async blockFor({ type, key, value, hex }: PutArgs, scope: Scope): Promise<Block> {
    const { crypto } = this.local;
    if (hex && !/^([\da-f]{2})*$/i.test(value)) {
      throw new UsageError('with --hex, the value is pairs of hexadecimal digits');
    }
    const data = hex ? fromHex(value) : utf8(value);
    if (type === 'value') return { type, key: this.hash(key), data };
    if (type === 'content') return { type, key: crypto.sha256(data), data };
    const values = new SignedValues(this.local, this.dht, scope);
    const block = await values.nextVersion(key, data);
    if (values.incomplete === undefined) return block;
    throw new Error(`nothing was put, since its current version is unknown: ${values.incomplete}`);
  }

  private async get(
    args: GetArgs,
    scope: Scope,
    emit: (event: Parameters<NonNullable<typeof getCommand.showEvent>>[0]) => void,
  ): Promise<Found[]> {
    const { type, follow } = args;
    const owner = args.owner && (await this.local.context.use('names').resolve(args.owner));
    // Only the newest version of a signed value is valid, so it is shown at the end.
    const isStreamed = follow || type !== 'signed';
    // Keyed by text, since different bytes can decode to the same text.
    const found = new Map<string, Found>();
    const options = {
      ...routeOf(args),
      type,
      key: this.keyFor({ ...args, owner }),
      until: follow ? ('cancelled' as const) : ('found' as const),
      timeoutMs: follow ? Infinity : args.timeout * 1000,
      onHop: args.hops ? emit : undefined,
    };
    const running = this.dht.get(options, (result) => {
      const value = describe(result, args);
      if (type === 'signed') found.clear();
      if (found.has(value.value)) return;
      found.set(value.value, value);
      if (isStreamed) emit(value);
    });
    await awaitStreaming(scope, running);
    if (!isStreamed) found.forEach((value) => emit(value));
    throwIfIncomplete(running, args.strict);
    return [...found.values()];
  }

  private keyFor({ type, key, owner }: GetArgs): Uint8Array {
    const { signedType, context } = this.local;
    if (type === 'value') return this.hash(key);
    if (type === 'signed') return signedType.keyFor(parseAddress(owner ?? context.id.address), key);
    if (key.length === 2 * DHT_KEY_BYTES && /^[\da-f]*$/i.test(key)) return fromHex(key);
    throw new UsageError(
      'with --type content, the key is the 64 hexadecimal digits that put printed',
    );
  }
}

function routeOf({ r5n, path, replication }: PutArgs | GetArgs): RouteOptions {
  if (path && !r5n) throw new UsageError('--path needs --r5n');
  return { route: r5n ? 'r5n' : 'iterative', recordPath: path, replication };
}

function describe({ data, ttlSeconds, path }: Result, { type, hex }: GetArgs): Found {
  const bytes = type === 'signed' ? SignedType.read(data)!.value : data;
  return {
    value: hex ? toHex(bytes) : fromUtf8(bytes),
    ttl: ttlSeconds,
    ...(path && { path: path.hops, pathCut: path.isCut }),
  };
}
