/** Links to a few listed peers, and saves those that worked for when no list can be fetched. */
import {
  Timer,
  encode,
  equalBytes,
  mapKey,
  parsePublicKey,
  shuffled,
  type DynamicPeer,
} from '../../core/index.ts';
import type { Entry } from './list.ts';
import { badKeyMessage, type Context } from './manifest.ts';
import { MAX_SAVED_PEERS, type SavedState, type SavedPeer } from './saved-state.ts';
import { Signer } from './signer.ts';
import { Source } from './source.ts';

const REMEDY = "check the `peer_list` section's url and public_key, and the server";
/** A peer that is down for this long is replaced, if the lists have another. */
const CONNECT_TIMEOUT_MS = 10_000;
const REVIEW_MS = { tooFewPeers: 1000, stable: 10_000 };

interface Attempt {
  readonly entry: SavedPeer;
  readonly peer: DynamicPeer;
  /** When the link was last seen up, or else when dialling began. */
  lastUpAt: number;
}

export class PeerSelector {
  private readonly signers = new Map<string, Signer>();
  private readonly sources: Source[];
  /** Both maps are keyed by the peer's public key. */
  private readonly attempts = new Map<string, Attempt>();
  private readonly triedAt = new Map<string, number>();
  private readonly timer: Timer;

  constructor(
    private readonly context: Context,
    private readonly state: SavedState,
  ) {
    this.timer = new Timer(context.scope, () => this.review());
    this.sources = context.sections.peer_list.map(
      ({ url, public_key }) =>
        new Source(context, url, this.signerOf(public_key), () => this.review()),
    );
    context.reportProblems(() =>
      this.sources.flatMap(({ problem }) => (problem ? [{ detail: problem, remedy: REMEDY }] : [])),
    );
    context.use('links').on('up', () => this.timer.set(0));
    this.review();
  }

  describe(): string {
    const problems = this.sources.flatMap(({ problem }) => problem ?? []);
    const summary = `${this.working.length} of ${this.listed().size} listed peers up`;
    return [summary, ...problems].join('; ');
  }

  private signerOf(publicKey: string): Signer {
    const id = this.context.use('crypto').nodeIdOf(parsePublicKey(publicKey));
    if (!id) throw new Error(badKeyMessage(publicKey));
    const signer = this.signers.get(publicKey) ?? new Signer(this.context, this.state, id);
    this.signers.set(publicKey, signer);
    return signer;
  }

  /** The listed peers that are up, including those that this plugin did not dial. */
  private get working(): SavedPeer[] {
    const listed = this.listed();
    const neighbours = this.context.use('links').neighbours();
    return neighbours.flatMap(({ id }) => listed.get(mapKey(id.key)) ?? []);
  }

  private review(): void {
    const { context, attempts } = this;
    const listed = this.listed();
    const hasSpare = listed.size > attempts.size;
    for (const [key, attempt] of attempts) {
      if (attempt.peer.isUp) attempt.lastUpAt = context.now();
      const hasFailed = hasSpare && context.now() - attempt.lastUpAt > CONNECT_TIMEOUT_MS;
      if (!hasFailed && isSame(attempt.entry, listed.get(key))) continue;
      attempt.peer.end();
      attempts.delete(key);
    }
    for (const key of this.triedAt.keys()) if (!listed.has(key)) this.triedAt.delete(key);
    const { working } = this;
    const others = working.filter(({ key }) => !attempts.has(mapKey(key))).length;
    this.tryMore(listed, context.options.peers - others);

    const hasTooFew = working.length < Math.min(context.options.peers, Math.max(1, listed.size));
    for (const source of this.sources) source.refresh(hasTooFew);
    this.remember(listed);
    this.timer.set(hasTooFew ? REVIEW_MS.tooFewPeers : REVIEW_MS.stable);
  }

  private listed(): Map<string, SavedPeer> {
    const entries = [...this.signers].flatMap(([signer, { entries }]) =>
      entries.map((entry) => ({ ...entry, signer })),
    );
    const others = entries.filter(({ key }) => !equalBytes(key, this.context.id.key));
    return new Map(others.map((entry) => [mapKey(entry.key), entry]));
  }

  /** Dials untried peers first, led by those that worked before, and then the least recently tried. */
  private tryMore(listed: ReadonlyMap<string, SavedPeer>, wanted: number): void {
    const { context, attempts } = this;
    if (attempts.size >= wanted) return;
    const worked = new Set(this.state.peers.map(({ key }) => mapKey(key)));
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
    for (const key of keys.filter((one) => !attempts.has(one))) {
      if (attempts.size >= wanted) return;
      const entry = listed.get(key)!;
      const id = context.use('crypto').nodeIdOf(entry.key);
      const peer = id && context.use('links').invite({ id, password: entry.password });
      this.triedAt.set(key, context.now());
      peer?.dial(entry.addresses);
      if (peer) attempts.set(key, { entry, peer, lastUpAt: context.now() });
    }
  }

  /** Saves the peers that are up, then those that once were. To spare flash, only on a change. */
  private remember(listed: ReadonlyMap<string, SavedPeer>): void {
    const before = this.state.peers;
    const kept = before.filter((entry) => isSame(entry, listed.get(mapKey(entry.key))));
    const working = new Map(this.working.map((entry) => [mapKey(entry.key), entry]));
    const stillUp: SavedPeer[] = [];
    const down: SavedPeer[] = [];
    for (const entry of kept) (working.delete(mapKey(entry.key)) ? stillUp : down).push(entry);
    const fresh = shuffled(working.values(), () => this.context.random());
    const peers = [...stillUp, ...fresh, ...down].slice(0, MAX_SAVED_PEERS);
    if (peers.length === before.length && peers.every((entry) => before.includes(entry))) return;
    this.state.update({ peers });
  }
}

function isSame(a: Entry, b: Entry | undefined): boolean {
  const encodeEntry = ({ key, addresses, password }: Entry): Uint8Array =>
    encode([key, addresses, password]);
  return b !== undefined && equalBytes(encodeEntry(a), encodeEntry(b));
}
