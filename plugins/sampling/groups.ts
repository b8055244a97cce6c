/** The groups that this node is in: the whole network, and those joined by name. */
import * as v from 'valibot';
import {
  RequestFailed,
  HashedBuckets,
  UsageError,
  awaitStreaming,
  concat,
  field,
  mapKey,
  messageOf,
  utf8,
  type Contact,
  type Remote,
  type Scope,
  type StateFormat,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import { Group, type Context } from './group.ts';
import { MAX_GROUPS } from './manifest.ts';
import {
  ContactBytes,
  GROUP_TAG_BYTES,
  checkTopic,
  pullTopic,
  pushTopic,
  type Request,
} from './wire.ts';

const MAX_SAVED = 32;
const PULLS_PER_SENDER = { perSecond: 10, burst: 100 };
const MEMBER_TYPE = 'sampling.member';
/** Enough members to start from. DHT nodes that hold more return them in random order. */
const SEEDS_WANTED = 64;

const FORMAT: StateFormat<{ contacts: Uint8Array[] }> = {
  version: 1,
  schema: v.object({ contacts: field.list(ContactBytes, MAX_SAVED) }),
};

export class Groups {
  readonly wholeNetwork: Group;
  private readonly byTag = new Map<string, { group: Group; users: number }>();
  private readonly pullers: HashedBuckets;
  private savedContacts: Contact[];
  private dht?: Dht;
  private savedAddresses?: string;
  private saveProblem?: string;

  constructor(private readonly context: Context) {
    const contacts = context.use('contacts');
    const size = context.use('size');
    const tag = new Uint8Array(GROUP_TAG_BYTES);
    this.pullers = new HashedBuckets(context, PULLS_PER_SENDER, context.random() * 2 ** 32);
    const saved = context.use('state').load(FORMAT)?.contacts ?? [];
    this.savedContacts = saved.flatMap((bytes) => contacts.read(bytes) ?? []);
    this.wholeNetwork = new Group(context, context.scope, {
      tag,
      size: () => size.estimate(),
      seeds: () => Promise.resolve(this.firstSeeds()),
      onRound: () => this.saveContacts(),
    });
    this.byTag.set(mapKey(tag), { group: this.wholeNetwork, users: 1 });
    size.onShift(() => this.byTag.forEach(({ group }) => group.restart()));

    const messages = context.use('messages');
    messages.serve(
      pushTopic,
      (request, from) => this.admit(request, from, (group, sender) => group.onPush(sender)) ?? null,
    );
    // A pull over the rate limit gets an empty reply, since a refusal would look like a dead node.
    messages.serve(pullTopic, (request, from) =>
      this.admit(request, from, (group, sender) =>
        this.pullers.take(from.id.address) ? group.onPull(sender) : [],
      ),
    );
    messages.serve(checkTopic, (request, from) => this.admit(request, from, () => null));

    context.watch('dht', (dht, scope) => {
      this.dht = dht;
      scope.defer(() => (this.dht = undefined));
      dht.addType({
        name: MEMBER_TYPE,
        isValid: (_key, data) => contacts.read(data) !== undefined,
      });
    });
  }

  find(name: string): Group | undefined {
    return this.byTag.get(mapKey(this.tagOf(name)))?.group;
  }

  /** Joins until `user` closes. */
  join(user: Scope, name: string): Group {
    const tag = this.tagOf(name);
    let entry = this.byTag.get(mapKey(tag));
    if (!entry && this.byTag.size > MAX_GROUPS) {
      throw new UsageError(`a node joins at most ${MAX_GROUPS} groups`);
    }
    entry ??= { group: this.startGroup(tag), users: 0 };
    this.byTag.set(mapKey(tag), entry);
    entry.users++;
    user.defer(() => {
      if (--entry.users > 0) return;
      entry.group.scope.close();
      this.byTag.delete(mapKey(tag));
    });
    return entry.group;
  }

  private tagOf(name: string): Uint8Array {
    return this.context
      .use('crypto')
      .sha256(utf8(`sampling group ${name}`))
      .subarray(0, GROUP_TAG_BYTES);
  }

  /** Members publish their contacts in the DHT, since a small group would never meet by chance. */
  private startGroup(tag: Uint8Array): Group {
    const { context } = this;
    const contacts = context.use('contacts');
    const scope = context.scope.child();
    const target = {
      type: MEMBER_TYPE,
      key: context.use('crypto').sha256(concat(utf8(MEMBER_TYPE), tag)),
    };
    let listedIn: Dht | undefined;

    const seeds = async (): Promise<Contact[]> => {
      const { dht } = this;
      if (!dht) return [...contacts.nearby(), ...this.wholeNetwork.samplers.contacts];
      if (listedIn !== dht && !contacts.isLeaf()) {
        scope.defer(dht.publish(() => ({ ...target, data: contacts.own().toBytes() })).cancel);
        listedIn = dht;
      }
      const members: Contact[] = [];
      const running = dht.get(target, ({ data }) => {
        if (members.push(contacts.read(data)!) === SEEDS_WANTED) running.cancel();
      });
      await awaitStreaming(scope, running);
      return members;
    };
    return new Group(context, scope, { tag, seeds });
  }

  /** Saved contacts lie all over the network, so they are tried first, once a link is up. */
  private firstSeeds(): Contact[] {
    const nearby = this.context.use('contacts').nearby();
    if (nearby.length === 0) return [];
    const savedContacts = this.savedContacts.splice(0);
    return savedContacts.length > 0
      ? savedContacts
      : [...nearby, ...this.wholeNetwork.samplers.contacts];
  }

  private saveContacts(): void {
    const known = this.wholeNetwork.samplers.contacts
      .filter(({ versions }) => versions)
      .slice(0, MAX_SAVED);
    const addresses = known.map(({ id }) => id.address).join();
    // A router's flash wears, so the same nodes are not written again.
    if (known.length === 0 || addresses === this.savedAddresses) return;
    try {
      this.context
        .use('state')
        .save(FORMAT, { contacts: known.map((contact) => contact.toBytes()) });
      this.savedAddresses = addresses;
    } catch (error) {
      if (this.saveProblem !== messageOf(error)) this.context.log.warn(messageOf(error));
      this.saveProblem = messageOf(error);
    }
  }

  private admit<Reply>(
    request: Request,
    from: Remote,
    answer: (group: Group, sender: Contact) => Reply,
  ): Reply {
    const contacts = this.context.use('contacts');
    const group = this.byTag.get(mapKey(request.group))?.group;
    const sender = contacts.read(request.contact);
    if (!group || contacts.isLeaf()) throw new RequestFailed('not a member');
    if (sender?.id.address !== from.id.address) throw new RequestFailed("another node's contact");
    return answer(group, sender);
  }
}
