/** For `config check`: tests the files that the config names, as a start would use them. */
import { accessSync, constants, lstatSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { engine } from '#engine';
import {
  messageOf,
  pluginSection,
  type Config,
  type Problem,
  type UciFile,
  type UciSection,
} from '../../../core/index.ts';
import { causeOf, codeOf } from '../../../targets/linux/files/files.ts';
import { readPemFile } from '../../../targets/linux/files/text-file.ts';
import { installedPlugins } from '../sandbox/installed.ts';
import { checkSocketPath } from './control-protocol.ts';
import { readKey } from '../files/key-file.ts';

export async function checkStart(path: string, file: UciFile, config: Config): Promise<Problem[]> {
  const problems: Problem[] = [];
  const attempt = (section: UciSection | undefined, option: string, check: () => unknown): void => {
    try {
      check();
    } catch (error) {
      const line = section?.options.get(option)?.line ?? section?.line ?? 1;
      problems.push({ line, message: messageOf(error) });
    }
  };

  const { key_file, state_dir, control_socket } = config.node;
  const node = file.sections.find(({ type }) => type === 'node');
  attempt(node, 'key_file', () => checkKey(key_file));
  attempt(node, 'state_dir', () => checkFolder('state_dir', state_dir));
  attempt(node, 'control_socket', () => checkSocket(control_socket));

  for (const { manifest, problem } of installedPlugins(path, file)) {
    const isEnabled = config.plugins.some(({ name }) => name === manifest.name);
    const line = pluginSection(file, manifest.name)?.line ?? 1;
    if (problem !== undefined && isEnabled) problems.push({ line, message: problem });
  }

  for (const { name } of config.plugins) {
    const message = engine.missingPlugins[name];
    if (message) problems.push({ line: pluginSection(file, name)?.line ?? 1, message });
  }

  const websocket = config.plugins.find(({ name }) => name === 'websocket')?.options ?? {};
  const { certificate, key, authority } = websocket;
  const section = pluginSection(file, 'websocket');
  if (typeof authority === 'string') attempt(section, 'authority', () => readPem(authority));
  if (typeof certificate === 'string' && typeof key === 'string') {
    const use = await engine.loadPairCheck();
    attempt(section, 'certificate', () => checkPair(certificate, key, use));
  }
  return problems;
}

/** A missing key is no fault, as the service creates it. Nor is one that only root can read. */
function checkKey(path: string): void {
  try {
    accessSync(path, constants.R_OK);
  } catch (error) {
    if (['ENOENT', 'EACCES'].includes(codeOf(error))) return;
  }
  readKey(path);
}

/** A missing folder is made when it is needed. */
function checkFolder(option: string, path: string): void {
  try {
    if (statSync(path).isDirectory()) return;
  } catch (error) {
    if (['ENOENT', 'EACCES'].includes(codeOf(error))) return;
  }
  throw new Error(`${option}: ${path} is not a folder`);
}

function checkSocket(path: string): void {
  checkSocketPath(path);
  checkFolder('control_socket', dirname(path));
  try {
    if (lstatSync(path).isSocket()) return;
  } catch {
    return;
  }
  throw new Error(`control_socket ${path} is there already, and is not a socket`);
}

/** Undefined if this user may not read it, though the daemon's may. */
function readPem(path: string): Buffer | undefined {
  try {
    return readPemFile(path);
  } catch (error) {
    if (codeOf((error as Error).cause) === 'EACCES') return undefined;
    throw new Error(`cannot read ${path}: ${causeOf(error)}`, { cause: error });
  }
}

function checkPair(
  certificatePath: string,
  keyPath: string,
  use: (pair: { cert?: Buffer; key?: Buffer }) => unknown,
): void {
  const pair = { cert: readPem(certificatePath), key: readPem(keyPath) };
  try {
    use(pair);
  } catch (cause) {
    const problem = `${certificatePath} and ${keyPath} are not a certificate and its key`;
    throw new Error(`${problem} (${messageOf(cause)})`, { cause });
  }
}
