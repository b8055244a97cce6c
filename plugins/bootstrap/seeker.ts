/** Keeps a few peers from the lists, and remembers those that worked for when no list can be had. */
import {
  Alarm,
  encode,
  equalBytes,
  mapKey,
  parsePublicKey,
  shuffled,
  type Guest,
} from '../../core/index.ts';
import type { Entry } from './list.ts';
import type { Context } from './manifest.ts';
import { MAX_REMEMBERED, type Memory, type Remembered } from './memory.ts';
import { Signer } from './signer.ts';
import { Source } from './source.ts';

const REMEDY = "check the `peer_list` section's url and public_key, and the server";
/** One that is not up after this long makes way for another, if there is another. */
const PATIENCE_MS = 10_000;
const REVIEW_MS = { short: 1000, content: 10_000 };

interface Trial {
  readonly entry: Remembered;
  readonly guest: Guest;
  upAt: number;
}

export class Seeker {
  private readonly signers = new Map<string, Signer>();
  private readonly sources: Source[];
  /** These two are by key. */
  private readonly trials = new Map<string, Trial>();
  private readonly triedAt = new Map<string, number>();
  private readonly alarm: Alarm;

  constructor(
    private readonly context: Context,
    private readonly memory: Memory,
  ) {
    this.alarm = new Alarm(context.scope, () => this.review());
    this.sources = context.sections.peer_list.map(
      ({ url, public_key }) =>
        new Source(context, url, this.signerOf(public_key), () => this.review()),
    );
    context.reportProblems(() =>
      this.sources.flatMap(({ problem }) => (problem ? [{ detail: problem, remedy: REMEDY }] : [])),
    );
    context.use('links').on('up', () => this.alarm.set(0));
    this.review();
  }

  describe(): string {
    const problems = this.sources.flatMap(({ problem }) => problem ?? []);
    return [`${this.working.length} of ${this.listed().size} listed peers up`, ...problems].join(
      '; ',
    );
  }

  private signerOf(publicKey: string): Signer {
    const id = this.context.use('crypto').nodeIdOf(parsePublicKey(publicKey));
    if (!id) throw new Error(`${publicKey} is no node's key; copy it again from \`weft id\``);
    const signer = this.signers.get(publicKey) ?? new Signer(this.context, this.memory, id);
    this.signers.set(publicKey, signer);
    return signer;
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
    const entries = [...this.signers].flatMap(([signer, { entries }]) =>
      entries.map((entry) => ({ ...entry, signer })),
    );
    const others = entries.filter(({ key }) => !equalBytes(key, this.context.id.key));
    return new Map(others.map((entry) => [mapKey(entry.key), entry]));
  }

  /** The least recently tried first; of the untried, those that worked before. */
  private tryMore(listed: ReadonlyMap<string, Remembered>, wanted: number): void {
    const { context, trials } = this;
    if (trials.size >= wanted) return;
    const worked = new Set(this.memory.peers.map(({ key }) => mapKey(key)));
    const rank = (key: string): number => this.triedAt.get(key) ?? (worked.has(key) ? -2 : -1);
    // Among equals the lists alternate, so that a long list of dead peers does not hide a short one.
    const counts = new Map<string, number>();
    const keys = shuffled(listed, () => context.random())
      .map(([key, { signer }]) => {
        const place = counts.get(signer) ?? 0;
        counts.set(signer, place + 1);
        return { key, place };
      })
      .sort((a, b) => rank(a.key) - rank(b.key) || a.place - b.place)
      .map(({ key }) => key);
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

  /** Those that work now come before those that once did. Writes only a change, since flash wears. */
  private remember(listed: ReadonlyMap<string, Remembered>): void {
    const before = this.memory.peers;
    const kept = before.filter((entry) => isSame(entry, listed.get(mapKey(entry.key))));
    const working = new Map(this.working.map((entry) => [mapKey(entry.key), entry]));
    const stillUp: Remembered[] = [];
    const down: Remembered[] = [];
    for (const entry of kept) (working.delete(mapKey(entry.key)) ? stillUp : down).push(entry);
    const fresh = shuffled(working.values(), () => this.context.random());
    const peers = [...stillUp, ...fresh, ...down].slice(0, MAX_REMEMBERED);
    if (peers.length === before.length && peers.every((entry) => before.includes(entry))) return;
    this.memory.update({ peers });
  }
}

function isSame(a: Entry, b: Entry | undefined): boolean {
  const spell = ({ key, addresses, password }: Entry): Uint8Array =>
    encode([key, addresses, password]);
  return b !== undefined && equalBytes(spell(a), spell(b));
}
