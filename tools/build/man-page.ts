/** weft(1), from the declarations of commands and options. */
import { VERSION, type Manifest, type Option, type Options } from '../../core/index.ts';
import { sectionTypesOf } from '../weft/cli/config-view.ts';
import type { LocalCommand } from '../weft/cli/local-command.ts';
import { isFlag, usageOf } from '../weft/cli/usage.ts';

const OPENING = String.raw`.TH WEFT 1 "" "Weft ${VERSION}" "User Commands"
.nh
.ad l
.SH NAME
weft \- run and manage an encrypted IPv6 mesh
.SH SYNOPSIS
.B weft
[\fB\-\-config\fR \fIFILE\fR] [\fB\-\-json\fR] \fICOMMAND\fR
.SH DESCRIPTION
Weft joins routers and servers into one encrypted IPv6 network with no central server.
A node's address comes from its key.
To join two nodes, run \fBweft invite\fR on one, and give its line to \fBweft join\fR on the other.
.SH OPTIONS
.TP
\fB\-\-config\fR \fIFILE\fR
The config file, in UCI syntax.
.TP
.B \-\-json
Print the result as one JSON value.`;

const CLOSING = String.raw`.SH SIGNALS
The daemon reloads on SIGHUP, dials the peers that are down on SIGCONT, and stops on SIGTERM.
.SH FILES
.TP
.I /etc/config/weft
The config, unless \fB\-\-config\fR names another.
.TP
.I /etc/weft/node.key
The private key, unless the config names another.
.SH EXIT STATUS
0 if done, 1 if failed, 2 for a wrong usage or config.`;

export function manPage(commands: readonly LocalCommand[], manifests: readonly Manifest[]): string {
  const parts = [
    OPENING,
    '.SH COMMANDS',
    ...commands.map((command) =>
      entry(`weft ${usageOf(command)}`, `${command.summary}.`, command.args, (name) =>
        isFlag(command, name) ? `--${name}` : name,
      ),
    ),
    '.SH CONFIGURATION',
    ...[...sectionTypesOf(manifests)].map(([type, { summary, options }]) =>
      entry(`config ${type}`, summary, options),
    ),
    ...manifests.map(({ name, summary, options = {} }) =>
      entry(`config plugin '${name}'`, summary, options),
    ),
    CLOSING,
  ];
  return `${parts.join('\n')}\n`;
}

function entry(
  title: string,
  summary: string,
  options: Options,
  nameOf = (name: string): string => name,
): string {
  const describe = ({ help, defaults }: Option): string =>
    defaults.length > 0 ? `${help} Default: ${defaults.join(', ')}.` : help;
  const paragraph = (heading: string, text: string): string =>
    `.TP\n\\fB${escape(heading)}\\fR\n\\&${escape(text)}`;
  const details = Object.entries(options).map(([name, one]) =>
    paragraph(nameOf(name), describe(one)),
  );
  return [
    paragraph(title, summary),
    ...(details.length > 0 ? ['.RS', ...details, '.RE'] : []),
  ].join('\n');
}

function escape(text: string): string {
  const spellings: Record<string, string> = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '`': '\\(ga' };
  return text.replace(/[\\\-'`]/g, (character) => spellings[character]);
}
