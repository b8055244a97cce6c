import {
  atMost,
  defineCommand,
  defineManifest,
  list,
  option,
  optional,
  required,
  requiredList,
  table,
  types,
  type PluginContext,
} from '../../core/index.ts';
import { MAX_ADDRESSES, MEMBER_NAME, SSH_ARGUMENT, type FleetRecord } from './record.ts';

export type Context = PluginContext<typeof manifest>;

/** The channel port that leads to a member's SSH server. */
export const SSH_PORT = 'fleet-ssh';

export const DEFAULT_LOGIN = 'root';

/** The service "fleet". */
export interface FleetEvents {
  on(listener: (event: 'member_joined' | 'member_left' | 'adopted', member: Member) => void): void;
}

declare module '../../core/index.ts' {
  interface Services {
    fleet: FleetEvents;
  }
}

export interface Member {
  name: string;
  address: string;
  publicKey: string;
  login: string;
  host: string;
}

export function toMember({ name, node, login, host }: FleetRecord): Member {
  return { name, address: node.address, publicKey: node.publicKey, login, host };
}

export interface MemberStatus extends Member {
  alive: boolean;
  version: string | null;
}

export const memberName = types.matching(
  'name of up to 32 lower-case letters, digits and inner "-"',
  MEMBER_NAME,
);
const sshArgument = types.matching('user or host', SSH_ARGUMENT);
const nameArg = required(memberName, 'The member.');

export const membersCommand = defineCommand({
  name: 'fleet members',
  summary: "List the fleet's members, and ask each for its version",
  args: {},
  show: (members: MemberStatus[]) =>
    table([
      ['NAME', 'ADDRESS', 'ALIVE', 'VERSION'],
      ...members.map(({ name, address, alive, version }) => [
        name,
        address,
        alive ? 'yes' : 'no',
        version ?? '-',
      ]),
    ]),
});

export const rosterCommand = defineCommand({
  name: 'fleet hosts',
  summary: 'Print the members as for /etc/hosts, or as a list for etcd',
  args: {},
  show: (members: Member[]) => members.map(({ address, name }) => `${address} ${name}`).join('\n'),
});

export const certifyCommand = defineCommand({
  name: 'fleet certify',
  summary: 'On the admin: make a key a member, and print what `fleet enrol` needs there',
  args: {
    name: nameArg,
    key: required(types.publicKey, 'Its key.'),
    address: atMost(
      MAX_ADDRESSES,
      list(types.text(100), [], 'Where members dial it, like udp://192.0.2.1:7441.'),
    ),
    login: option(sshArgument, DEFAULT_LOGIN, 'The user for SSH.'),
    host: optional(sshArgument, "What ssh's known_hosts calls it; else its name."),
    rename: option(types.boolean, '0', 'Give a member a new name, and change nothing else.'),
  },
  show: (enrolment: Enrolment) => JSON.stringify(enrolment),
});

export interface Enrolment {
  admin: string;
  /** The new member's record, and those of a few others for it to dial first. */
  records: string[];
}

export const welcomeCommand = defineCommand({
  name: 'fleet welcome',
  summary: 'Check that a new member answers, and run the hooks for "adopted"',
  args: { name: nameArg },
  show: ({ name }: MemberStatus) => `${name} answers.`,
});

export const revokeCommand = defineCommand({
  name: 'fleet revoke',
  summary: "On the admin: expel a member's key for good, and end all its traffic with members",
  args: { name: nameArg },
  show: ({ name }: Member) => `Revoked ${name}.`,
});

export const manifest = defineManifest(
  {
    name: 'fleet',
    api: 1,
    summary: "Links up by itself with the nodes that the fleet's admin has certified.",
    provides: ['fleet'],
    wants: ['channel'],
    capabilities: ['links', 'revocations', 'messages', 'crypto', 'state', 'network'],
    commands: [membersCommand, rosterCommand, certifyCommand, welcomeCommand, revokeCommand],
    options: {
      admin: required(types.publicKey, 'The key that signs for the fleet.'),
      record: list(
        types.matching('record', /^([\da-f]{2}){1,700}$/),
        [],
        'Certificates to begin with; `weft fleet adopt` writes them.',
      ),
      ssh_port: option(
        types.integer(0, 65_535),
        '22',
        'The SSH server on loopback that members may reach; 0 for none.',
      ),
    },
    sections: {
      provider: {
        summary:
          'A program that starts a machine for `weft fleet spawn`, and prints its USER@HOST.',
        options: {
          name: required(memberName, 'What to call it.'),
          command: requiredList(
            types.text(4096),
            'The program and its arguments; no shell reads them.',
          ),
        },
      },
    },
  },
  ({ options, sections }, { error, warn }, isNodeKey) => {
    if (!isNodeKey(options.admin)) {
      error('admin: it gives no address in fc00::/8; copy it again from `weft id`');
    }
    for (const provider of sections.provider) {
      const { name } = provider;
      if (sections.provider.find((one) => one.name === name) === provider) continue;
      warn(`an earlier provider is named "${name}", so this one is never used`, provider);
    }
  },
);
