/** Keeps a few peers from the lists, and remembers those that worked for when no list can be had. */
import * as v from 'valibot';
import {
  Alarm,
  encode,
  equalBytes,
  field,
  mapKey,
  messageOf,
  parsePublicKey,
  shuffled,
  type Guest,
} from '../../core/index.ts';
import { Entry } from './list.ts';
import { Source, type Context } from './source.ts';

const MAX_LISTS = 16;
const MAX_REMEMBERED = 32;
/** One that is not up after this long makes way for another, if there is another. */
const PATIENCE_MS = 10_000;
const REVIEW_MS = { short: 1000, content: 10_000 };

const Remembered = v.object({ ...Entry.entries, signer: field.text(64) });
type Remembered = v.InferOutput<typeof Remembered>;
const FORMAT = { version: 1, schema: v.object({ peers: field.list(Remembered, MAX_REMEMBERED) }) };

interface Trial {
  readonly entry: Remembered;
  readonly guest: Guest;
  upAt: number;
}

export class Seeker {
  private readonly sources: Source[];
  /** These two are by key. */
  private readonly trials = new Map<string, Trial>();
  private readonly triedAt = new Map<string, number>();
  private readonly alarm: Alarm;
  private remembered: Remembered[];

  constructor(private readonly context: Context) {
    const lists = context.sections.peer_list;
    if (lists.length > MAX_LISTS) throw new Error(`a node fetches at most ${MAX_LISTS} lists`);
    this.remembered = context.use('state').load(FORMAT)?.peers ?? [];
    this.alarm = new Alarm(context.scope, () => this.review());
    this.sources = lists.map(({ url, public_key }) => {
      const signer = context.use('crypto').nodeIdOf(parsePublicKey(public_key));
      if (!signer) {
        throw new Error(`${public_key} is no node's key; copy it again from \`weft id\``);
      }
      const known = this.remembered.filter((entry) => entry.signer === public_key);
      return new Source(context, url, signer, known, () => this.review());
    });
    context.use('links').on('up', () => this.alarm.set(0));
    this.review();
  }

  describe(): string {
    const problems = this.sources.flatMap(({ problem }) => problem ?? []);
    return [`${this.working.length} of ${this.listed().size} listed peers up`, ...problems].join(
      '; ',
    );
  }

  /** Also those that are neighbours on other grounds. */
  private get working(): Remembered[] {
    const listed = this.listed();
    const neighbours = this.context.use('links').neighbours();
    return neighbours.flatMap(({ id }) => listed.get(mapKey(id.key)) ?? []);
  }

  private review(): void {
    const { context, trials } = this;
    const listed = this.listed();
    const hasSpare = listed.size > trials.size;
    for (const [key, trial] of trials) {
      if (trial.guest.isUp) trial.upAt = context.now();
      const hasFailed = hasSpare && context.now() - trial.upAt > PATIENCE_MS;
      if (!hasFailed && isSame(trial.entry, listed.get(key))) continue;
      trial.guest.end();
      trials.delete(key);
    }
    for (const key of this.triedAt.keys()) if (!listed.has(key)) this.triedAt.delete(key);
    const { working } = this;
    const others = working.filter(({ key }) => !trials.has(mapKey(key))).length;
    this.tryMore(listed, context.options.peers - others);

    const isShort = working.length < Math.min(context.options.peers, Math.max(1, listed.size));
    for (const source of this.sources) source.refresh(isShort);
    this.remember(listed);
    this.alarm.set(isShort ? REVIEW_MS.short : REVIEW_MS.content);
  }

  private listed(): Map<string, Remembered> {
    const entries = this.sources.flatMap(({ entries, signer }) =>
      entries.map((entry) => ({ ...entry, signer: signer.publicKey })),
    );
    const others = entries.filter(({ key }) => !equalBytes(key, this.context.id.key));
    return new Map(others.map((entry) => [mapKey(entry.key), entry]));
  }

  /** The least recently tried first; of the untried, those that worked before. */
  private tryMore(listed: ReadonlyMap<string, Remembered>, wanted: number): void {
    const { context, trials } = this;
    if (trials.size >= wanted) return;
    const worked = new Set(this.remembered.map(({ key }) => mapKey(key)));
    const rank = (key: string): number => this.triedAt.get(key) ?? (worked.has(key) ? -2 : -1);
    const keys = shuffled([...listed.keys()], () => context.random()).sort(
      (a, b) => rank(a) - rank(b),
    );
    for (const key of keys.filter((one) => !trials.has(one))) {
      if (trials.size >= wanted) return;
      const entry = listed.get(key)!;
      const id = context.use('crypto').nodeIdOf(entry.key);
      const guest = id && context.use('links').invite({ id, password: entry.password });
      this.triedAt.set(key, context.now());
      guest?.dial(entry.addresses);
      if (guest) trials.set(key, { entry, guest, upAt: context.now() });
    }
  }

  /** Writes only when the set changes, since flash wears. */
  private remember(listed: ReadonlyMap<string, Remembered>): void {
    const kept = this.remembered.filter((entry) => isSame(entry, listed.get(mapKey(entry.key))));
    const fresh = this.working.filter((entry) => !kept.some((old) => isSame(old, entry)));
    if (fresh.length === 0 && kept.length === this.remembered.length) return;
    this.remembered = [...fresh, ...kept].slice(0, MAX_REMEMBERED);
    try {
      this.context.use('state').save(FORMAT, { peers: this.remembered });
    } catch (error) {
      this.context.log.warn(messageOf(error));
    }
  }
}

function isSame(a: Entry, b: Entry | undefined): boolean {
  const spell = ({ key, addresses, password }: Entry): Uint8Array =>
    encode([key, addresses, password]);
  return b !== undefined && equalBytes(spell(a), spell(b));
}
