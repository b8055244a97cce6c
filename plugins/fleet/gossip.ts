/** Members tell each other a digest of their rosters; one who hears another's asks for what it lacks. */
import * as v from 'valibot';
import {
  Alarm,
  RequestFailed,
  SharedBuckets,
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

const RECORDS_A_REPLY = 80;
const TELL_AFTER_MS = 200;
/** With any one member, in case the fleet's links run through others. */
const COMPARE_MS = 30_000;
const MAX_PULLS = 4;
const REQUESTS_A_MEMBER = { perSecond: 20, burst: 60 };

const Digest = field.bytes(32);

const helloTopic = defineTopic({
  name: 'fleet.hello',
  /** With the asker's own record, for one who has not heard of it yet. */
  request: v.object({ digest: Digest, own: v.optional(RecordBytes) }),
  reply: v.object({ digest: Digest, version: field.text(32) }),
});

const pullTopic = defineTopic({
  name: 'fleet.pull',
  /** The ids of the records that the asker has. */
  request: field.bytes(0, ID_BYTES * MAX_RECORDS),
  reply: field.list(RecordBytes, RECORDS_A_REPLY),
});

export class Gossip {
  private readonly pulling = new Set<string>();
  private readonly teller: Alarm;
  private cachedDigest?: Uint8Array;

  constructor(
    private readonly context: Context,
    private readonly roster: Roster,
  ) {
    const { scope } = context;
    const links = context.use('links');
    const greet = (address: string): void => {
      if (roster.isMember(address)) scope.spawn(async () => void (await this.hello(address)));
    };
    this.teller = new Alarm(scope, () => links.neighbours().forEach(({ id }) => greet(id.address)));
    this.teller.set(0);
    roster.changed.on(scope, () => {
      this.cachedDigest = undefined;
      this.teller.ensure(TELL_AFTER_MS);
    });
    links.on('up', ({ id }) => greet(id.address));
    scope.every(COMPARE_MS, () => {
      const [anyone] = shuffled(roster.members, () => context.random());
      if (anyone) greet(anyone.node.address);
    });
    this.serve();
  }

  /** Resolves with the member's version of Weft, if it answers. */
  async hello(address: string): Promise<string | undefined> {
    const { context } = this;
    const own = this.roster.about(context.id.address)?.bytes;
    const request = { digest: this.digest, ...(own && { own }) };
    const reply = await context
      .use('messages')
      .request(address, helloTopic, request)
      .catch(ignoreFailure);
    if (reply) this.compare(address, reply.digest);
    return reply?.version;
  }

  private get digest(): Uint8Array {
    const ids = (): string[] => this.roster.records.map(({ bytes }) => idOf(bytes)).sort();
    return (this.cachedDigest ??= this.context.use('crypto').sha256(utf8(ids().join(''))));
  }

  private serve(): void {
    const { context, roster } = this;
    const messages = context.use('messages');
    const askers = new SharedBuckets(context, REQUESTS_A_MEMBER, context.random() * 2 ** 32);
    const admit = ({ id }: Remote, own?: Uint8Array): void => {
      if (!askers.take(id.address)) throw new RequestFailed('too busy');
      if (own) roster.add(own);
      if (!roster.isMember(id.address)) throw new RequestFailed('not a member');
    };
    messages.serve(helloTopic, ({ digest, own }, from) => {
      admit(from, own);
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
      return missing.slice(0, RECORDS_A_REPLY).map(({ bytes }) => bytes);
    });
  }

  private compare(address: string, digest: Uint8Array): void {
    if (equalBytes(digest, this.digest)) return;
    if (this.pulling.has(address) || this.pulling.size >= MAX_PULLS) {
      // What it has now may be newer than what the pulls under way will bring.
      return this.teller.ensure(5 * TELL_AFTER_MS);
    }
    this.pulling.add(address);
    this.context.scope.spawn(() => this.pull(address).finally(() => this.pulling.delete(address)));
  }

  private async pull(address: string): Promise<void> {
    const { roster } = this;
    for (;;) {
      const ids = concat(...roster.records.map(({ bytes }) => bytes.subarray(0, ID_BYTES)));
      const records =
        (await this.context
          .use('messages')
          .request(address, pullTopic, ids)
          .catch(ignoreFailure)) ?? [];
      const news = records.filter((bytes) => roster.add(bytes));
      if (records.length < RECORDS_A_REPLY || news.length === 0) return;
    }
  }
}
