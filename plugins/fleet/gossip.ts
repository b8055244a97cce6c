/** Members exchange digests of their rosters. If those differ, each pulls the records it lacks. */
import * as v from 'valibot';
import {
  Timer,
  KeyedBuckets,
  RequestFailed,
  HashedBuckets,
  Semaphore,
  VERSION,
  concat,
  defineTopic,
  equalBytes,
  field,
  ignoreFailure,
  shuffled,
  utf8,
  type Remote,
} from '../../core/index.ts';
import type { Context } from './manifest.ts';
import { ID_BYTES, idOf } from './record.ts';
import { MAX_RECORDS, RecordBytes, type Roster } from './roster.ts';

const RECORDS_PER_REPLY = 80;
const HELLO_DELAY_MS = 200;
/** How often a random member is greeted, in case no neighbour is a member. */
const ANTI_ENTROPY_MS = 30_000;
/** Time for routes to form after a link has come up. */
const CATCH_UP_AFTER_MS = 500;
const CATCH_UP_MEMBERS = 4;
const ANNOUNCEMENTS_AT_ONCE = 64;
const MAX_PULLS = 4;
const REQUESTS_PER_MEMBER = { perSecond: 20, burst: 60 };
/** Each request may cost two signature checks, and a new member needs only one request. */
const REQUESTS_PER_NON_MEMBER = { perSecond: 0.5, burst: 4 };

const Digest = field.bytes(32);

const helloTopic = defineTopic({
  name: 'fleet.hello',
  request: v.object({
    digest: Digest,
    /** The sender's own record, in case the receiver does not have it yet. */
    own: v.optional(RecordBytes),
    /** A revocation, which must not wait for a pull. */
    revocation: v.optional(RecordBytes),
  }),
  reply: v.object({ digest: Digest, version: field.text(32) }),
});

const pullTopic = defineTopic({
  name: 'fleet.pull',
  /** The ids of the records that the sender already has. */
  request: field.bytes(0, ID_BYTES * MAX_RECORDS),
  reply: field.list(RecordBytes, RECORDS_PER_REPLY),
});

export class Gossip {
  private readonly pulling = new Set<string>();
  private readonly helloTimer: Timer;
  private cachedDigest?: Uint8Array;
  /** The latest revocation since the plugin started. Every hello carries it. */
  private revocation?: Uint8Array;

  constructor(
    private readonly context: Context,
    private readonly roster: Roster,
  ) {
    const { scope } = context;
    const links = context.use('links');
    const greet = (address: string): void => {
      if (roster.isMember(address)) scope.spawn(async () => void (await this.hello(address)));
    };
    this.helloTimer = new Timer(scope, () =>
      links.neighbours().forEach(({ id }) => greet(id.address)),
    );
    this.helloTimer.set(0);
    // The only paths between members may run through non-members, which do not gossip.
    const catchUp = new Timer(scope, () => {
      if (links.neighbours().some(({ id }) => roster.isMember(id.address))) return;
      this.othersShuffled().slice(0, CATCH_UP_MEMBERS).forEach(greet);
    });
    catchUp.set(CATCH_UP_AFTER_MS);
    roster.changed.on(scope, ({ isRevoked, bytes }) => {
      this.cachedDigest = undefined;
      this.helloTimer.setIfIdle(HELLO_DELAY_MS);
      if (!isRevoked) return;
      this.revocation = bytes;
      this.helloTimer.set(0);
      catchUp.setIfIdle(CATCH_UP_AFTER_MS);
    });
    links.on('up', ({ id }) => {
      greet(id.address);
      if (links.neighbours().length === 1) catchUp.setIfIdle(CATCH_UP_AFTER_MS);
    });
    scope.every(ANTI_ENTROPY_MS, () => this.othersShuffled().slice(0, 1).forEach(greet));
    this.serve();
  }

  /** Resolves with the member's version of Weft, if it answers. */
  async hello(address: string, revocation = this.revocation): Promise<string | undefined> {
    const { context } = this;
    const own = this.roster.recordOf(context.id.address)?.bytes;
    const request = { digest: this.digest, ...(own && { own }), ...(revocation && { revocation }) };
    const messages = context.use('messages');
    const reply = await messages.request(address, helloTopic, request).catch(ignoreFailure);
    if (reply) this.compare(address, reply.digest);
    return reply?.version;
  }

  /** Hands a revocation to every member but its subject. Resolves when all have been tried. */
  async announce(subject: string, revocation: Uint8Array): Promise<void> {
    const { scope } = this.context;
    const semaphore = new Semaphore(ANNOUNCEMENTS_AT_ONCE);
    const members = this.othersShuffled().filter((address) => address !== subject);
    await Promise.all(
      members.map((address) => semaphore.run(scope, () => this.hello(address, revocation))),
    );
  }

  private othersShuffled(): string[] {
    const { context, roster } = this;
    const addresses = roster.members.map(({ node }) => node.address);
    const others = addresses.filter((address) => address !== context.id.address);
    return shuffled(others, () => context.random());
  }

  private get digest(): Uint8Array {
    const ids = (): string[] => this.roster.records.map(({ bytes }) => idOf(bytes)).sort();
    return (this.cachedDigest ??= this.context.use('crypto').sha256(utf8(ids().join(''))));
  }

  private serve(): void {
    const { context, roster } = this;
    const messages = context.use('messages');
    // Keys cost nothing, so those outside the fleet must not share buckets with members.
    const members = new KeyedBuckets(context, REQUESTS_PER_MEMBER);
    const nonMembers = new HashedBuckets(
      context,
      REQUESTS_PER_NON_MEMBER,
      context.random() * 2 ** 32,
    );
    const admit = ({ id }: Remote, own?: Uint8Array, revocation?: Uint8Array): void => {
      const rateLimit = roster.isMember(id.address) ? members : nonMembers;
      if (!rateLimit.take(id.address)) throw new RequestFailed('too busy');
      if (revocation) roster.add(revocation);
      if (own) roster.add(own);
      if (!roster.isMember(id.address)) throw new RequestFailed('not a member');
    };
    messages.serve(helloTopic, ({ digest, own, revocation }, from) => {
      admit(from, own, revocation);
      this.compare(from.id.address, digest);
      return { digest: this.digest, version: VERSION };
    });
    messages.serve(pullTopic, (ids, from) => {
      admit(from);
      const count = Math.floor(ids.length / ID_BYTES);
      const known = new Set(
        Array.from({ length: count }, (_, i) => idOf(ids.subarray(i * ID_BYTES))),
      );
      const missing = roster.records.filter(({ bytes }) => !known.has(idOf(bytes)));
      missing.sort((a, b) => Number(b.isRevoked) - Number(a.isRevoked));
      return missing.slice(0, RECORDS_PER_REPLY).map(({ bytes }) => bytes);
    });
  }

  private compare(address: string, digest: Uint8Array): void {
    if (equalBytes(digest, this.digest)) return;
    if (this.pulling.has(address) || this.pulling.size >= MAX_PULLS) {
      // That member's records may be newer than those being pulled, so compare again later.
      return this.helloTimer.setIfIdle(5 * HELLO_DELAY_MS);
    }
    this.pulling.add(address);
    this.context.scope.spawn(() => this.pull(address).finally(() => this.pulling.delete(address)));
  }

  private async pull(address: string): Promise<void> {
    const { roster } = this;
    const messages = this.context.use('messages');
    for (;;) {
      const ids = concat(...roster.records.map(({ bytes }) => bytes.subarray(0, ID_BYTES)));
      const records = (await messages.request(address, pullTopic, ids).catch(ignoreFailure)) ?? [];
      const added = records.filter((bytes) => roster.add(bytes));
      if (records.length < RECORDS_PER_REPLY || added.length === 0) return;
    }
  }
}
