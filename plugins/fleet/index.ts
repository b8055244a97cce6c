/** See docs/fleets.md. */
import {
  Emitter,
  Turns,
  UsageError,
  definePlugin,
  parsePublicKey,
  shuffled,
  splice,
  toHex,
} from '../../core/index.ts';
import { Gossip } from './gossip.ts';
import { Linker } from './linker.ts';
import {
  SSH_PORT,
  certifyCommand,
  manifest,
  membersCommand,
  revokeCommand,
  rosterCommand,
  welcomeCommand,
  type Checked,
  type Context,
  type FleetEvents,
  type Member,
} from './manifest.ts';
import { signRecord, type FleetRecord, type Statement } from './record.ts';
import { MAX_RECORDS, Roster } from './roster.ts';

const CHECKS_AT_ONCE = 32;
/** Besides the admin and itself, a new member is told of this many others. */
const FIRST_CONTACTS = 6;

export const fleet = definePlugin(manifest, (context) => {
  const roster = new Roster(context);
  const gossip = new Gossip(context, roster);
  new Linker(context, roster);
  offerSsh(context, roster);

  const events = new Emitter<Parameters<Parameters<FleetEvents['on']>[0]>>();
  context.provide('fleet', (user) => ({ on: (listener) => events.on(user, listener) }));
  roster.changed.on(context.scope, (record, before) => {
    const wasMember = before?.isRevoked === false;
    if (wasMember === record.isRevoked) {
      events.emit(wasMember ? 'member_left' : 'member_joined', viewOf(record));
    }
  });

  const check = async (record: FleetRecord): Promise<Checked> => {
    const version = (await gossip.hello(record.node.address)) ?? null;
    return { ...viewOf(record), alive: version !== null, version };
  };
  const byName = (): FleetRecord[] => roster.members.sort((a, b) => (a.name < b.name ? -1 : 1));
  context.handle(rosterCommand, () => byName().map(viewOf));
  context.handle(membersCommand, (_args, { scope }) => {
    const turns = new Turns(CHECKS_AT_ONCE);
    return Promise.all(byName().map((record) => turns.take(scope, () => check(record))));
  });
  context.handle(welcomeCommand, async ({ name }) => {
    const member = await check(memberNamed(roster, name));
    if (!member.alive) throw new Error(`${name} does not answer over the mesh`);
    events.emit('adopted', member);
    return member;
  });
  serveAdmin(context, roster);
  context.describe(
    () =>
      `${roster.about(context.id.address)?.name ?? 'not yet one'} of ${roster.members.length} members`,
  );
});

function viewOf({ name, node, login, host }: FleetRecord): Member {
  return { name, address: node.address, publicKey: node.publicKey, login, host };
}

function memberNamed(roster: Roster, name: string): FleetRecord {
  const member = roster.members.find((one) => one.name === name);
  if (member) return member;
  throw new UsageError(`no member is named "${name}"; see \`weft fleet members\``);
}

function serveAdmin(context: Context, roster: Roster): void {
  const crypto = context.use('crypto');
  const issue = (statement: Omit<Statement, 'format'>): void => {
    if (roster.admin.address !== context.id.address) {
      throw new Error(`only the admin, ${roster.admin.address}, can do that`);
    }
    if (!roster.add(signRecord(crypto, { format: 1, ...statement }))) {
      throw new Error(`a fleet has at most ${MAX_RECORDS} keys, of 700 bytes of details each`);
    }
    roster.save();
  };

  context.handle(certifyCommand, ({ name, key, address, login, host }) => {
    const node = crypto.nodeIdOf(parsePublicKey(key));
    if (!node) throw new UsageError(`${key} is not the key of a node`);
    const before = roster.about(node.address);
    if (before?.isRevoked) {
      throw new Error('that key is revoked for good; the node needs a new one');
    }
    if (roster.members.some((one) => one.name === name && one !== before)) {
      throw new UsageError(`another member is named "${name}"; revoke it, or choose another name`);
    }
    const details = { name, addresses: [...address], login, host: host ?? name };
    const isSame = Object.entries(details).every(
      ([field, value]) => String(before?.[field as keyof typeof details]) === String(value),
    );
    if (!isSame) {
      issue({ ...details, key: node.key, isRevoked: false, serial: (before?.serial ?? 0) + 1 });
    }

    const others = shuffled(roster.members, () => context.random()).slice(0, FIRST_CONTACTS);
    const records = new Set([
      roster.about(node.address),
      roster.about(roster.admin.address),
      ...others,
    ]);
    return {
      admin: roster.admin.publicKey,
      records: [...records].flatMap((one) => (one ? toHex(one.bytes) : [])),
    };
  });

  context.handle(revokeCommand, ({ name }) => {
    const member = memberNamed(roster, name);
    if (member.node.address === roster.admin.address) {
      throw new UsageError('the admin cannot be revoked');
    }
    const { key, login, host, serial } = member;
    issue({ key, name, login, host, serial, addresses: [], isRevoked: true });
    return viewOf(member);
  });
}

/** SSH itself still checks who may log in. */
function offerSsh(context: Context, roster: Roster): void {
  const { ssh_port } = context.options;
  if (ssh_port === 0) return;
  context.watch('channel', (channels, scope) => {
    channels.listen({ kind: 'stream', port: SSH_PORT, allow: ['*'] }, (channel) => {
      if (!roster.isMember(channel.peer)) return channel.close('it is for members');
      const session = scope.child();
      roster.changed.on(session, () => roster.isMember(channel.peer) || session.close());
      void context
        .use('network')
        .connectPipe({ host: '127.0.0.1', port: ssh_port })
        .then(
          (pipe) => splice(session, channel, pipe),
          () => channel.close('its SSH server does not answer'),
        )
        .finally(() => session.close());
    });
  });
}
