/** `weft fleet adopt` and `spawn`. Every step may be repeated. */
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  UsageError,
  formatHostPort,
  list,
  messageOf,
  option,
  optional,
  peerAddressType,
  pluginSection,
  required,
  types,
  type ValueType,
  type Values,
} from '../../../core/index.ts';
import {
  certifyCommand,
  memberName,
  rosterCommand,
  welcomeCommand,
  type MemberStatus,
} from '../../../plugins/fleet/manifest.ts';
import { MAX_ADDRESSES } from '../../../plugins/fleet/record.ts';
import { defineLocalCommand, type Invocation } from '../cli/local-command.ts';
import type { NodeIdentity } from '../commands/node.ts';
import { mostReachableFirst, reachableAddresses } from '../commands/addresses.ts';
import { reloadCommand } from '../daemon/commands.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { readKey } from '../files/key-file.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { enrol } from './enrol.ts';
import { install, startDaemon } from './install.ts';
import { outputOf, runProgram } from './run-program.ts';
import { SSH_ARGS, Ssh } from './ssh.ts';

const DEFAULT_UDP_PORT = 7441;

const destinationType: ValueType<string> = {
  name: '[USER@]HOST',
  parse(text) {
    if (/^(\w[\w.-]*@)?\w[\w.:-]*$/.test(text)) return text;
    throw new UsageError(`"${text.slice(0, 100)}" is not USER@HOST`);
  },
};

const SHARED_ARGS = {
  packages: optional(
    types.path,
    'A folder from `weft firmware build`; else the package is built now.',
  ),
  address: list(peerAddressType(MANIFESTS), [], 'Where members dial it, if not at its SSH host.'),
  timeout: option(types.integer(1, 3600), '60', 'Seconds to wait for it to answer over the mesh.'),
  ...SSH_ARGS,
};

interface AdoptResult extends MemberStatus {
  steps: string[];
}

const showAdopted = ({ name, address }: AdoptResult): string =>
  `${name} is a member, at ${address}.`;

export const adoptCommand = defineLocalCommand({
  name: 'fleet adopt',
  summary: "Install Weft on a machine by SSH, and make it a member of this node's fleet",
  args: {
    destination: required(
      destinationType,
      'As for ssh. The user must be root, or have sudo with no password.',
    ),
    name: optional(memberName, "The member's name; else its host name."),
    ...SHARED_ARGS,
  },
  needsFullShell: true,
  run: ({ destination, name, ...args }, invocation) => adopt(destination, name, args, invocation),
  show: showAdopted,
});

export const spawnCommand = defineLocalCommand({
  name: 'fleet spawn',
  summary: 'Have a provider start a machine, and adopt it',
  args: {
    provider: required(memberName, 'The name in a "provider" section.'),
    name: required(memberName, "The member's name; the provider gets it as WEFT_NAME."),
    ...SHARED_ARGS,
  },
  needsFullShell: true,
  async run({ provider, name, ...args }, invocation) {
    const sections = invocation.config.load().config.plugins.find((one) => one.name === 'fleet')
      ?.sections.provider;
    const command = sections?.find((one) => one.name === provider)?.command as string[] | undefined;
    if (!command) throw new UsageError(`no "provider" section is named "${provider}"`);
    const printed = outputOf(await runProgram(command, '', { ...process.env, WEFT_NAME: name }));
    const destination = destinationType.parse(printed.trim().split('\n').at(-1)!);
    return adopt(destination, name, args, invocation, [`started the machine ${destination}`]);
  },
  show: showAdopted,
});

async function adopt(
  destination: string,
  givenName: string | null,
  args: Values<typeof SHARED_ARGS>,
  { config, progress, warn }: Invocation<never>,
  steps: string[] = [],
): Promise<AdoptResult> {
  const socket = config.controlSocket();
  const ssh = Ssh.toHost(destination, args['ssh-config']);
  const done = (step: string): void => void (steps.push(step), progress(step));
  await becomeAdmin(config, warn);
  let beforeFirstStep = 'Nothing was changed there.';
  try {
    const target = await ssh.target();
    const onChange = (): void => void (beforeFirstStep = 'The installation there did not finish.');
    done(await install(ssh, args.packages, onChange, progress));
    const printed = outputOf(await ssh.runAsRoot('weft --json init; uname -n'));
    const [identity, host] = printed.split('\n');
    const { publicKey } = JSON.parse(identity) as NodeIdentity;
    const roster = await callDaemon(socket, rosterCommand);
    const known = roster.find((one) => one.publicKey === publicKey);
    const name = givenName ?? known?.name ?? nameFor(host);

    const address =
      args.address.length > 0
        ? [...args.address]
        : [`udp://${formatHostPort({ host: target.host, port: DEFAULT_UDP_PORT })}`];
    const details = {
      name,
      key: publicKey,
      address,
      login: target.user,
      host: target.hostKeyAlias,
    };
    const enrolment = await callDaemon(socket, certifyCommand, details);
    done(`certified it as ${name}`);

    // The port that the server sees may differ from the one that was dialled.
    const ownPort = outputOf(await ssh.run('echo "${SSH_CONNECTION##* }"')).trim();
    const flag = /^\d+$/.test(ownPort) ? `--ssh-port ${ownPort}` : '';
    outputOf(await ssh.runAsRoot(`weft fleet enrol ${flag}`, JSON.stringify(enrolment)));
    // So that this node finds its fleet again, should it lose its state.
    await enrol(config, enrolment);
    done('wrote its config');
    done(await startDaemon(ssh));
    return { ...(await awaitMember(socket, name, args.timeout)), steps };
  } catch (cause) {
    const sofar = steps.length > 0 ? `Done so far: ${steps.join('; ')}.` : beforeFirstStep;
    throw new Error(
      `cannot adopt ${destination}: ${messageOf(cause)}\n${sofar} It is safe to run \`weft fleet adopt\` again.`,
      { cause },
    );
  }
}

/** The first adoption founds the fleet. */
async function becomeAdmin(config: ConfigFile, warn: (message: string) => void): Promise<void> {
  const socket = config.controlSocket();
  const { id } = readKey(config.node().key_file);
  const admin = pluginSection(config.parse(), 'fleet')?.options.get('admin')?.value;
  if (admin === undefined) await enrol(config, { admin: id.publicKey, records: [] });
  else if (admin !== id.publicKey) throw new Error(`only the admin, ${String(admin)}, can adopt`);

  const members = await callDaemon(socket, rosterCommand).catch(async () => {
    await callDaemon(socket, reloadCommand);
    return callDaemon(socket, rosterCommand);
  });
  if (members.some(({ address }) => address === id.address)) return;
  const name = nameFor(hostname());
  const all = mostReachableFirst(reachableAddresses(config.load().config));
  const address = all.slice(0, MAX_ADDRESSES);
  await callDaemon(socket, certifyCommand, { name, key: id.publicKey, address });
  if (all.length > MAX_ADDRESSES) {
    warn(
      `members will dial this node at ${address.join(', ')}, and not at ` +
        `${all.slice(MAX_ADDRESSES).join(', ')}. To choose, run: ` +
        `weft fleet certify ${name} ${id.publicKey} --address ADDRESS`,
    );
  }
}

function nameFor(host: string): string {
  const label = host.toLowerCase().split('.')[0].slice(0, 32);
  return label.replace(/[^a-z\d]+/g, '-').replace(/^-|-$/g, '') || 'node';
}

async function awaitMember(socket: string, name: string, seconds: number): Promise<MemberStatus> {
  for (const deadline = performance.now() + 1000 * seconds; ; await sleep(200)) {
    try {
      return await callDaemon(socket, welcomeCommand, { name });
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
  }
}
