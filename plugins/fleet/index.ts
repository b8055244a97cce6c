/** See docs/fleets.md. */
import { Emitter, Semaphore, definePlugin, type PluginProblem } from '../../core/index.ts';
import { splice } from '../common/stream/splice.ts';
import { serveAdmin } from './admin.ts';
import { Gossip } from './gossip.ts';
import { Linker } from './linker.ts';
import {
  SSH_PORT,
  manifest,
  membersCommand,
  rosterCommand,
  toMember,
  welcomeCommand,
  type MemberStatus,
  type Context,
  type FleetEvents,
} from './manifest.ts';
import type { FleetRecord } from './record.ts';
import { MAX_RECORDS, Roster } from './roster.ts';

const CHECKS_AT_ONCE = 32;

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
      events.emit(wasMember ? 'member_left' : 'member_joined', toMember(record));
    }
  });

  const check = async (record: FleetRecord): Promise<MemberStatus> => {
    const version = (await gossip.hello(record.node.address)) ?? null;
    return { ...toMember(record), alive: version !== null, version };
  };
  const byName = (): FleetRecord[] => roster.members.sort((a, b) => (a.name < b.name ? -1 : 1));
  context.handle(rosterCommand, () => byName().map(toMember));
  context.handle(membersCommand, (_args, { scope }) => {
    const semaphore = new Semaphore(CHECKS_AT_ONCE);
    return Promise.all(byName().map((record) => semaphore.run(scope, () => check(record))));
  });
  context.handle(welcomeCommand, async ({ name }) => {
    const member = await check(roster.memberNamed(name));
    if (!member.alive) throw new Error(`${name} does not answer over the mesh`);
    events.emit('adopted', member);
    return member;
  });
  serveAdmin(context, roster, gossip);
  context.reportProblems(() => problemsOf(context, roster));
  context.describe(
    () =>
      `${roster.recordOf(context.id.address)?.name ?? 'not yet one'} of ${roster.members.length} members`,
  );
});

function problemsOf(context: Context, roster: Roster): PluginProblem[] {
  const problems = context.use('revocations').problems();
  if (roster.recordOf(context.id.address)?.isRevoked) {
    problems.push({
      detail: "this node's key is revoked",
      remedy: 'move the key away, run `weft init`, and adopt the node again',
    });
  }
  if (roster.invalidRecords > 0) {
    problems.push({
      detail: `the admin did not sign ${roster.invalidRecords} of the records in the config`,
      remedy: 'check `fleet.admin`, or enrol the node again',
    });
  }
  if (roster.hasOverflowed) {
    problems.push({
      detail: `the fleet has more than ${MAX_RECORDS} keys, so some members are not known here`,
      remedy: 'move some members to a fleet with another admin',
    });
  }
  return problems;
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
