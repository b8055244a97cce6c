/** The commands that sign records, and so run only on the fleet's admin. */
import { UsageError, parsePublicKey, shuffled, toHex, type Values } from '../../core/index.ts';
import type { Gossip } from './gossip.ts';
import {
  DEFAULT_LOGIN,
  certifyCommand,
  revokeCommand,
  toMember,
  type Context,
  type Enrolment,
  type Member,
} from './manifest.ts';
import { signRecord, type FleetRecord, type Statement } from './record.ts';
import { MAX_RECORDS, type Roster } from './roster.ts';

/** Besides the admin and itself, a new member is told of this many others. */
const FIRST_CONTACTS = 6;
/** The revoked node may be the only relay to some members, so it is cut off only after this long. */
const HEAD_START_MS = 1000;

type CertifyArgs = Values<typeof certifyCommand.args>;
type Details = Pick<Statement, 'name' | 'addresses' | 'login' | 'host'>;

export function serveAdmin(context: Context, roster: Roster, gossip: Gossip): void {
  context.handle(certifyCommand, (args) => certify(context, roster, args));
  context.handle(revokeCommand, ({ name }) => revoke(context, roster, gossip, name));
}

function certify(context: Context, roster: Roster, args: CertifyArgs): Enrolment {
  const node = context.use('crypto').nodeIdOf(parsePublicKey(args.key));
  if (!node) throw new UsageError(`${args.key} is not the key of a node`);
  const before = roster.recordOf(node.address);
  if (before?.isRevoked || context.use('revocations').has(node.address)) {
    throw new Error('that key is revoked for good; the node needs a new one');
  }
  if (roster.members.some((one) => one.name === args.name && one !== before)) {
    throw new UsageError(
      `another member is named "${args.name}"; revoke it, or choose another name`,
    );
  }
  const details = args.rename ? renamed(before, args) : detailsFrom(before, args);
  const isSame = Object.entries(details).every(
    ([field, value]) => String(before?.[field as keyof Details]) === String(value),
  );
  if (!isSame) {
    const serial = (before?.serial ?? 0) + 1;
    const record = sign(context, roster, { ...details, key: node.key, isRevoked: false, serial });
    if (!roster.add(record)) {
      throw new Error(`a fleet has at most ${MAX_RECORDS} keys, of 700 bytes of details each`);
    }
    roster.save();
  }

  const others = shuffled(roster.members, () => context.random()).slice(0, FIRST_CONTACTS);
  const records = new Set([
    roster.recordOf(node.address),
    roster.recordOf(roster.admin.address),
    ...others,
  ]);
  return {
    admin: roster.admin.publicKey,
    records: [...records].flatMap((one) => (one ? toHex(one.bytes) : [])),
  };
}

function detailsFrom(before: FleetRecord | undefined, args: CertifyArgs): Details {
  const { name, key, address, login, host } = args;
  if (before && before.name !== name) {
    throw new UsageError(
      `that key is the member "${before.name}". A machine that was cloned from it needs a key of ` +
        `its own. To change the name, run \`weft fleet certify ${name} ${key} --rename\``,
    );
  }
  return { name, addresses: [...address], login, host: host ?? name };
}

function renamed(before: FleetRecord | undefined, args: CertifyArgs): Details {
  if (!before) throw new UsageError("that key is no member's, so there is nothing to rename");
  if (args.address.length > 0 || args.host !== null || args.login !== DEFAULT_LOGIN) {
    throw new UsageError('--rename changes only the name; certify again to change the rest');
  }
  const { addresses, login, host } = before;
  return { name: args.name, addresses, login, host };
}

async function revoke(
  context: Context,
  roster: Roster,
  gossip: Gossip,
  name: string,
): Promise<Member> {
  const { scope } = context;
  const member = roster.memberNamed(name);
  const { node, key, login, host, serial } = member;
  if (node.address === roster.admin.address) throw new UsageError('the admin cannot be revoked');
  const statement = { key, name, login, host, serial, addresses: [], isRevoked: true };
  const record = sign(context, roster, statement);

  const announced = new Promise<void>((resolve) => {
    scope.spawn(() => gossip.announce(node.address, record).then(resolve));
    scope.after(HEAD_START_MS, resolve);
    scope.defer(resolve);
  });
  await roster.addAfter(announced, record);

  const revocations = context.use('revocations');
  const problem = revocations.has(node.address) ? revocations.save() : revocations.problems()[0];
  if (problem) throw new Error(`${problem.detail}; ${problem.remedy}`);
  roster.save();
  return toMember(member);
}

function sign(context: Context, roster: Roster, statement: Omit<Statement, 'format'>): Uint8Array {
  if (roster.admin.address !== context.id.address) {
    throw new Error(`only the admin, ${roster.admin.address}, can do that`);
  }
  return signRecord(context.use('crypto'), { format: 1, ...statement });
}
