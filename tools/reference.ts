/** Writes docs/reference.md from the declarations of options and commands. */
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import type { Options } from '../core/index.ts';
import { COMMANDS } from './commands.ts';
import { SECTION_TYPES } from './weft/cli/config-view.ts';
import type { LocalCommand } from './weft/cli/local-command.ts';
import { isFlag, usageOf } from './weft/cli/usage.ts';
import { FIRMWARE_OPTIONS } from './firmware/manifest.ts';
import { MANIFESTS } from './weft/bundle/plugins.ts';

function optionTable(options: Options, nameOf = (name: string): string => name): string {
  const rows = Object.entries(options).map(([name, { type, form, needsItem, defaults, help }]) => {
    const fallback =
      form === 'required' || needsItem
        ? 'required'
        : defaults.map((value) => `\`${value}\``).join(', ');
    return `| \`${nameOf(name)}\` | ${form === 'list' ? 'list of ' : ''}${type.name} | ${fallback} | ${help} |`;
  });
  return rows.length > 0
    ? ['| Name | Value | Default | Meaning |', '|-|-|-|-|', ...rows].join('\n')
    : '';
}

function describeCommand(command: LocalCommand): string[] {
  return [
    `### \`weft ${usageOf(command)}\``,
    `${command.summary}.`,
    optionTable(command.args, (name) => (isFlag(command, name) ? `--${name}` : name)),
  ];
}

export function referencePage(): Promise<string> {
  const blocks = [
    '# Reference',
    'Generated from the manifests by `npm run reference`. [Configuration](configuration.md) explains the file.',
    '## Sections',
    ...[...SECTION_TYPES].flatMap(([type, { summary, options }]) => [
      `### \`config ${type}\``,
      summary,
      optionTable(options),
    ]),
    '## Plugins',
    ...MANIFESTS.flatMap(({ name, summary, runsByDefault, options = {} }) => [
      `### \`config plugin '${name}'\``,
      `${summary} ${runsByDefault ? 'Runs' : 'Does not run'} by default.`,
      optionTable(options),
    ]),
    '## Firmware manifests',
    '### `config firmware`',
    'Only in a [manifest](firmware.md#the-manifest), whose other sections are the preset config.',
    optionTable(FIRMWARE_OPTIONS),
    '## Commands',
    'Each takes `--config FILE` and `--json`. Exit status: 0 done, 1 failed, 2 wrong usage or config.',
    ...COMMANDS.flatMap(describeCommand),
  ];
  return format(blocks.join('\n\n'), { parser: 'markdown' });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(new URL('../docs/reference.md', import.meta.url), await referencePage());
}
