/** The commands of `fleet` that run outside the daemon. */
import { list, option, required, requiredList, types } from '../../../core/index.ts';
import { memberName, rosterCommand, type Member } from '../../../plugins/fleet/manifest.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { adoptCommand, spawnCommand } from './adopt.ts';
import { enrolCommand } from './enrol.ts';
import { CHOICE_ARGS, chosenMembers } from './members.ts';
import { pushCommand } from './push.ts';
import type { Outcome } from './run-program.ts';
import { SSH_ARGS, Ssh } from './ssh.ts';

const MAX_PARALLEL = 8;
const ETCD_PEER_PORT = 2380;

const hostsCommand = defineLocalCommand({
  name: rosterCommand.name,
  summary: rosterCommand.summary,
  args: { etcd: option(types.boolean, '0', "Print the value of etcd's --initial-cluster.") },
  isVerbatim: true,
  async run({ etcd }, { config }): Promise<Member[] | string> {
    const members = await callDaemon(config.controlSocket(), rosterCommand);
    return etcd
      ? members.map(({ name, address }) => `${name}=http://[${address}]:${ETCD_PEER_PORT}`).join()
      : members;
  },
  show: (result) => (typeof result === 'string' ? result : rosterCommand.show(result)),
});

const sshCommand = defineLocalCommand({
  name: 'fleet ssh',
  summary: 'Log in to a member by SSH, through the mesh',
  args: {
    name: required(memberName, 'The member.'),
    command: list(types.text(65_536), [], 'What to run there, after "--".'),
    ...SSH_ARGS,
  },
  trailing: 'command',
  needsFullShell: true,
  async run(args, { config }) {
    const [member] = await chosenMembers(config, [args.name]);
    const ssh = Ssh.to(member, config.path, args['ssh-config'], { isInteractive: true });
    return { status: await ssh.interact(args.command) };
  },
  show: () => '',
  exitStatus: ({ status }: { status: number }) => status,
});

interface ExecResult extends Outcome {
  name: string;
}

const execCommand = defineLocalCommand({
  name: 'fleet exec',
  summary: 'Run a command on the members by SSH, eight at a time',
  args: {
    command: requiredList(types.text(65_536), 'As for ssh: the shell there reads it.'),
    ...CHOICE_ARGS,
  },
  trailing: 'command',
  needsFullShell: true,
  async run(args, { config }): Promise<ExecResult[]> {
    const members = await chosenMembers(config, args.on);
    const results: ExecResult[] = [];
    const queue = members.entries();
    const work = async (): Promise<void> => {
      for (const [i, member] of queue) {
        const ssh = Ssh.to(member, config.path, args['ssh-config']);
        results[i] = { name: member.name, ...(await ssh.run(args.command.join(' '))) };
      }
    };
    await Promise.all(Array.from({ length: MAX_PARALLEL }, work));
    return results;
  },
  isVerbatim: true,
  show: (results: ExecResult[]) =>
    results
      .flatMap(({ name, status, stdout, stderr }) => {
        const lines = (stdout + stderr).trimEnd().split('\n');
        if (status !== 0) lines.push(`exit status ${status}`);
        return lines.map((line) => `${name}: ${line}`);
      })
      .join('\n'),
  isFailure: (results) => results.some(({ status }) => status !== 0),
});

export const commands = [
  hostsCommand,
  adoptCommand,
  spawnCommand,
  enrolCommand,
  sshCommand,
  execCommand,
  pushCommand,
];
