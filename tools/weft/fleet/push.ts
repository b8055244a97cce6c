/** `weft fleet push`: each member takes the change on trial, and keeps it only if it is still reached. */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  MAX_UCI_BYTES,
  UsageError,
  decodeText,
  messageOf,
  option,
  required,
  table,
  types,
} from '../../../core/index.ts';
import type { Member } from '../../../plugins/fleet/manifest.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { quoted } from '../cli/output.ts';
import { readWhole } from '../cli/replace-files.ts';
import { splitWords } from '../console/words.ts';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';
import { CHOICE_ARGS, chosenMembers } from './members.ts';
import { outputOf } from './run-program.ts';
import { NO_CONTACT } from './ssh-client.ts';
import { Ssh } from './ssh.ts';

const VERBS = /^(config (set|add|delete)|plugin (enable|disable))$/;
/** A link that the change breaks may take this long to go down. */
const SETTLE_MS = 2000;

interface PushResult {
  name: string;
  state: 'changed' | 'failed' | 'rolled back' | 'not tried';
  error: string | null;
}

export const pushCommand = defineLocalCommand({
  name: 'fleet push',
  summary: "Change the members' configs in stages; one that is then out of reach rolls back",
  args: {
    file: required(
      types.path,
      'Lines of `config set|add|delete` and `plugin enable|disable`; - for stdin.',
    ),
    stage: option(
      types.integer(1, 64),
      '8',
      'The most members at once; stages begin with one, and double.',
    ),
    confirm: option(
      types.integer(5, 3600),
      '60',
      'Seconds after which a member that is not reached rolls back.',
    ),
    ...CHOICE_ARGS,
  },
  needsFullShell: true,
  async run(args, { config, readInput, progress }): Promise<PushResult[]> {
    const bytes = args.file === '-' ? await readInput(MAX_UCI_BYTES) : readWhole(args.file);
    const script = scriptFor(decodeText(bytes));
    const waiting = await chosenMembers(config, args.on);
    const results: PushResult[] = [];
    const pushTo = (member: Member): Promise<PushResult> =>
      push(Ssh.to(member, config.path, args['ssh-config']), member.name, script, args.confirm);
    const hasFailed = (): boolean => results.some(({ state }) => state !== 'changed');
    for (let size = 1; waiting.length > 0 && !hasFailed(); size *= 2) {
      const stage = waiting.splice(0, Math.min(size, args.stage));
      progress(`changing ${stage.map(({ name }) => name).join(', ')}`);
      results.push(...(await Promise.all(stage.map(pushTo))));
    }
    for (const { name } of waiting) results.push({ name, state: 'not tried', error: null });
    return results;
  },
  show: (results: PushResult[]) =>
    table(results.map(({ name, state, error }) => [name, state, error ?? ''])),
  isFailure: (results) => results.some(({ state }) => state !== 'changed'),
});

/** Builds a shell script that edits a copy of the config, so that all lines apply or none does. */
function scriptFor(text: string): string {
  const lines = text.split(/\r\n?|\n/);
  const commands = lines.flatMap((line, i) => {
    const words = /^\s*(#|$)/.test(line) ? undefined : splitWords(line);
    if (words && !VERBS.test(words.slice(0, 2).join(' '))) {
      throw new UsageError(
        `line ${i + 1} is not config set, add or delete, or plugin enable or disable`,
      );
    }
    return words ? `weft --config "$draft" ${words.map(quoted).join(' ')} >/dev/null` : [];
  });
  if (commands.length === 0) throw new UsageError('there is no change in it');
  return [
    'set -e',
    'draft=$(mktemp -d)/weft; trap \'rm -rf "${draft%/*}"\' EXIT',
    `cp -p ${DEFAULT_CONFIG} "$draft"; ln -s /etc/weft/plugins "$draft.plugins"`,
    ...commands,
    `cp -p "$draft" ${DEFAULT_CONFIG}.new; sync; mv ${DEFAULT_CONFIG}.new ${DEFAULT_CONFIG}`,
  ].join('\n');
}

async function push(ssh: Ssh, name: string, script: string, seconds: number): Promise<PushResult> {
  const applying = `trap '' HUP PIPE\n${script}\nweft config apply --confirm ${seconds} || { weft config rollback >/dev/null; exit 1; }`;
  const deadline = performance.now() + 1000 * seconds;
  try {
    outputOf(await ssh.runAsRoot('weft status >/dev/null'));
    const applied = await ssh.runAsRoot('sh -s', applying);
    // The change may well cut the connection that made it.
    if (applied.status !== NO_CONTACT) outputOf(applied);
  } catch (error) {
    return { name, state: 'failed', error: messageOf(error) };
  }
  do {
    await sleep(SETTLE_MS);
    const { status } = await ssh.runAsRoot('weft config confirm');
    if (status === 0) return { name, state: 'changed', error: null };
    if (status !== NO_CONTACT) break;
  } while (performance.now() < deadline);
  return { name, state: 'rolled back', error: 'it was out of reach after the change' };
}
