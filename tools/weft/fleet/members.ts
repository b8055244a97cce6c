import { UsageError, list } from '../../../core/index.ts';
import { memberName, rosterCommand, type Member } from '../../../plugins/fleet/manifest.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { readKey } from '../files/key-file.ts';
import { SSH_ARGS } from './ssh.ts';

export const CHOICE_ARGS = {
  on: list(memberName, [], 'Only these members; else all but this node.'),
  ...SSH_ARGS,
};

export async function chosenMembers(
  config: ConfigFile,
  names: readonly string[],
): Promise<Member[]> {
  const members = await callDaemon(config.controlSocket(), rosterCommand);
  const own = readKey(config.node().key_file).id.address;
  if (names.length === 0) return members.filter(({ address }) => address !== own);
  return [...new Set(names)].map((name) => {
    const member = members.find((one) => one.name === name);
    if (member) return member;
    throw new UsageError(`no member is named "${name}"; see \`weft fleet members\``);
  });
}
