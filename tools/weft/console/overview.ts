import type { LocalCommand } from '../cli/local-command.ts';

/** Every command, in little enough room for a screen of 80 by 24. */
export function overview(commands: readonly LocalCommand[]): string {
  const names = commands.map(({ name }) => name.split(' '));
  const plain = names.filter((name) => name.length === 1).flat();
  const groups = new Set(names.filter((name) => name.length > 1).map(([group]) => group));
  const members = (group: string): string[] =>
    names.filter(([first]) => first === group).map(([, member]) => member);
  return [
    'Commands:',
    `  ${plain.join(' ')}`,
    ...[...groups].map((group) => `  ${group} ${members(group).join('|')}`),
    '',
    '`help COMMAND` explains one. Tab completes, Up and Down recall earlier lines,',
    'Ctrl-C stops a command, and `exit` leaves.',
  ].join('\n');
}
