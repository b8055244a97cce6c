import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import {
  REVOCATIONS_FILE,
  MAX_STORED_BYTES,
  UsageError,
  messageOf,
  option,
  required,
  types,
  utf8,
  type NodeId,
} from '../../../core/index.ts';
import {
  causeOf,
  changeMode,
  codeOf,
  createFile,
  writeFile,
} from '../../../targets/linux/files/files.ts';
import { UntrustedPath, withTrustedFile } from '../../../targets/linux/files/trusted-path.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { parseKey, readKey } from '../files/key-file.ts';
import { isStateFile } from '../daemon/state-folder.ts';
import { listInstalled, openToDaemon, packagePath } from '../sandbox/installed.ts';
import {
  STATE_NAME,
  decodeBackup,
  encodeBackup,
  type Backup,
  type BackupJson,
} from './backup-file.ts';
import { restoreRevocations, withRevocationsFrom } from './backup-revocations.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { identityFields, type NodeIdentity } from './node.ts';
import {
  MAX_BACKUP_BYTES,
  readWhole,
  refuseDuringTrial,
  replaceKeepingCopies,
} from '../cli/replace-files.ts';
import { listBesideKey } from '../../../targets/linux/files/revocation-file.ts';

export const backupCommand = defineLocalCommand({
  name: 'backup',
  summary: 'Save the key, the config, the state and the plugins in one file',
  args: {
    file: required(types.path, 'Where to write it, or - for stdout.'),
    force: option(types.boolean, '0', 'Replace the file if it exists.'),
  },
  needsFullShell: true,
  isVerbatim: true,
  run({ file, force }, { config, warn }): BackupJson | (NodeIdentity & { file: string }) {
    const { key_file, state_dir } = config.node();
    const { id } = readKey(key_file);
    const backup = encodeBackup({
      key: readWhole(key_file),
      config: config.read(),
      // On OpenWrt, state_dir is empty after a reboot until the daemon has run.
      state: withRevocationsFrom(readState(state_dir, warn), listBesideKey(key_file)),
      plugins: listInstalled(config.path).map((name) => ({
        name,
        bytes: readWhole(packagePath(config.path, name)),
      })),
    });
    const bytes = utf8(`${JSON.stringify(backup)}\n`);
    if (bytes.length > MAX_BACKUP_BYTES) {
      throw new Error(`${state_dir} holds more than a backup can: ${MAX_BACKUP_BYTES} bytes`);
    }
    if (file === '-') return backup;
    if (!createFile(file, bytes)) {
      if (!force) throw new Error(`${file} exists; --force replaces it`);
      if (!statSync(file).isFile()) {
        throw new UsageError(`${file} is not a plain file; - means stdout`);
      }
      changeMode(file, 0o600);
      writeFile(file, bytes);
    }
    return { ...identityFields(id), file };
  },
  show: (result) =>
    'file' in result
      ? `Wrote ${result.file}. It holds the private key: keep it secret.`
      : JSON.stringify(result),
});

function readState(folder: string, warn: (message: string) => void): Backup['state'] {
  return stateNames(folder).flatMap((name) => {
    const path = join(folder, name);
    try {
      if (!withTrustedFile(path, (checked) => statSync(checked).isFile())) return [];
    } catch (error) {
      if (error instanceof UntrustedPath) warn(`${path} is left out: ${error.message}`);
      else if (codeOf(error) !== 'ENOENT') throw error;
      return [];
    }
    const bytes = readWhole(path);
    if (bytes.length > MAX_STORED_BYTES) {
      throw new Error(`${path} is larger than any state can be: ${MAX_STORED_BYTES} bytes`);
    }
    return { name, bytes };
  });
}

function stateNames(folder: string): string[] {
  try {
    const names = withTrustedFile(folder, (checked) => readdirSync(checked));
    return names.filter((name) => STATE_NAME.test(name) && isStateFile(name));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw new Error(`cannot read ${folder}: ${causeOf(error)}`, { cause: error });
  }
}

interface Restored extends NodeIdentity {
  written: string[];
  /** Copies of the files that were replaced. */
  kept: string[];
}

export const restoreCommand = defineLocalCommand({
  name: 'restore',
  summary: 'Put back the key, the config, the state and the plugins from a backup',
  args: {
    file: required(types.path, 'The backup, or - for stdin.'),
    force: option(types.boolean, '0', 'Go on even if this node has another key now.'),
  },
  needsFullShell: true,
  async run({ file, force }, { config, readInput, warn }): Promise<Restored> {
    const backup = decodeBackup(file === '-' ? await readInput(MAX_BACKUP_BYTES) : readWhole(file));
    const { id } = parseKey(backup.key);
    const { key_file, state_dir } = config.node(backup.config);
    refuseDuringTrial(config);
    const keysNow = [key_file, ...keyInUse(config)];
    if (!force && keysNow.some((path) => holdsAnotherKey(path, id))) {
      throw new Error(
        `this node has another key; --force makes it ${id.address}, and keeps a copy of the old key`,
      );
    }

    const packages = backup.plugins.map(({ name, bytes }): [string, Uint8Array] => [
      packagePath(config.path, name),
      bytes,
    ]);
    const state = withRevocationsFrom(backup.state, join(state_dir, REVOCATIONS_FILE));
    const replaced = replaceKeepingCopies([
      [key_file, backup.key],
      ...state.map(({ name, bytes }): [string, Uint8Array] => [join(state_dir, name), bytes]),
      ...packages,
      [config.path, backup.config],
    ]);
    replaced.written.push(...restoreRevocations(backup.state, key_file));
    packages.forEach(([path]) => openToDaemon(path));
    try {
      config.load();
    } catch (error) {
      warn(`mend the config before the daemon starts:\n${messageOf(error)}`);
    }
    return { ...identityFields(id), ...replaced };
  },
  show: ({ address, written, kept }: Restored) =>
    [
      ...kept.map((path) => `Kept ${path}`),
      ...written.map((path) => `Wrote ${path}`),
      written.length > 0
        ? `This node is ${address} once the daemon restarts.`
        : 'The files are as in the backup already.',
    ].join('\n'),
});

/** The same key may be saved in another encoding. A damaged file may be all that is left of one. */
function holdsAnotherKey(path: string, id: NodeId): boolean {
  if (!existsSync(path)) return false;
  const bytes = readWhole(path);
  try {
    return parseKey(bytes).id.address !== id.address;
  } catch {
    return true;
  }
}

/** The config may be missing or broken: that is when people restore. */
function keyInUse(config: ConfigFile): string[] {
  try {
    return [config.node().key_file];
  } catch {
    return [];
  }
}
