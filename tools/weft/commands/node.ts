/** `weft init`, `weft id` and `weft run`. */
import { basename, resolve } from 'node:path';
import {
  CONFIG_VERSION,
  NODE_OPTIONS,
  addSection,
  encodeUci,
  option,
  optional,
  parseUci,
  table,
  types,
  type NodeId,
} from '../../../core/index.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';
import { runDaemon } from '../daemon/daemon.ts';
import { createFile } from '../../../targets/linux/files/files.ts';
import { createKey, readKey } from '../files/key-file.ts';
import { defineLocalCommand } from '../cli/local-command.ts';

export interface NodeIdentity {
  address: string;
  publicKey: string;
}

export function identityFields({ address, publicKey }: NodeId): NodeIdentity {
  return { address, publicKey };
}

function showIdentity({ address, publicKey }: NodeIdentity): string {
  return table([
    ['Address', address],
    ['Public key', publicKey],
  ]);
}

export const initCommand = defineLocalCommand({
  name: 'init',
  summary: 'Make the key and the config file where missing',
  args: {},
  run(_args, { config }) {
    const created = createMissing(config);
    return { ...identityFields(readKey(config.node().key_file).id), created };
  },
  show: (result: NodeIdentity & { created: string[] }) =>
    [...result.created.map((path) => `Made ${path}`), showIdentity(result)].join('\n'),
});

export const idCommand = defineLocalCommand({
  name: 'id',
  summary: "Show this node's address and public key",
  args: {},
  run: (_args, { config }) => identityFields(readKey(config.node().key_file).id),
  show: showIdentity,
});

export const runCommand = defineLocalCommand({
  name: 'run',
  summary: 'Run the daemon in the foreground',
  args: {
    init: option(types.boolean, '0', 'First make the key and the config file where missing.'),
    user: optional(
      types.text(32),
      'Give up root for this user, keeping only rights over the network.',
    ),
  },
  needsFullShell: true,
  async run(args, { config, progress }) {
    await startNode(config, args, progress);
    return null;
  },
  show: () => '',
});

export function startNode(
  config: ConfigFile,
  { init, user }: { readonly init: boolean; readonly user: string | null },
  progress: (message: string) => void,
): Promise<void> {
  if (init) createMissing(config).forEach((path) => progress(`Made ${path}`));
  return runDaemon(config, user);
}

function createMissing(config: ConfigFile): string[] {
  const isConfigNew = createFile(config.path, initialConfig(config.path));
  const { key_file } = config.node();
  return [...(isConfigNew ? [config.path] : []), ...(createKey(key_file) ? [key_file] : [])];
}

/** Files go beside a non-default config, so it needs no root and clashes with no other node. */
export function initialConfig(path: string): Uint8Array {
  const stem = basename(path).replace(/(?<=.)\.(conf|uci|cfg)$/, '');
  const isSystem = resolve(path) === DEFAULT_CONFIG;
  const heading = '# Weft. `weft config check` checks this file, and `weft reload` applies it.\n';
  const suffixes = { key_file: 'key', state_dir: 'state', control_socket: 'sock' };
  const options: [string, string][] = [['version', String(CONFIG_VERSION)]];
  for (const name of Object.keys(suffixes) as (keyof typeof suffixes)[]) {
    options.push([name, isSystem ? NODE_OPTIONS[name].defaults[0] : `${stem}.${suffixes[name]}`]);
  }
  return encodeUci(addSection(parseUci(heading), 'node', 'node', options));
}
