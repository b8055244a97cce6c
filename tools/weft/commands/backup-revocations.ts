/**
 * Revoked keys are listed both beside the key and in state_dir. A backup carries them as that state
 * file, which older versions restore too. A restore only adds to the lists: an old backup must not
 * let a key back in.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { NO_BYTES, decodeKeepingStrayBytes, encodeUtf8 } from '../../../core/index.ts';
import { RevocationFile } from '../../../targets/linux/files/revocation-file.ts';
import type { NamedFile } from './backup-file.ts';
import { readWhole } from '../cli/replacing.ts';

const STATE_FILE = 'system-revocations';

/** For a backup: on OpenWrt, state_dir is empty after a reboot until the daemon has run. */
export function withLastingRevocations(state: readonly NamedFile[], keyFile: string): NamedFile[] {
  return withRevocations(state, readIfPresent(lastingList(keyFile)));
}

/** For a restore. */
export function withCurrentRevocations(state: readonly NamedFile[], folder: string): NamedFile[] {
  return withRevocations(state, readIfPresent(join(folder, STATE_FILE)));
}

/** Adds the backup's revocations to the list beside the key. Returns its path if it has changed. */
export function restoreLastingRevocations(state: readonly NamedFile[], keyFile: string): string[] {
  const path = lastingList(keyFile);
  const missing = linesMissingFrom(readIfPresent(path), revocationsIn(state));
  if (missing.length === 0) return [];
  // In place, since a running daemon holds the file open and may be unable to open another.
  new RevocationFile(keyFile).append(encodeLines(['', ...missing]));
  return [path];
}

function withRevocations(state: readonly NamedFile[], more: Uint8Array): NamedFile[] {
  const own = revocationsIn(state);
  const missing = linesMissingFrom(own, more);
  if (missing.length === 0) return [...state];
  const bytes = encodeLines([...missing, ...linesOf(own)]);
  return [...state.filter(({ name }) => name !== STATE_FILE), { name: STATE_FILE, bytes }];
}

function lastingList(keyFile: string): string {
  return `${keyFile}.revoked`;
}

function revocationsIn(state: readonly NamedFile[]): Uint8Array {
  return state.find(({ name }) => name === STATE_FILE)?.bytes ?? NO_BYTES;
}

function readIfPresent(path: string): Uint8Array {
  return existsSync(path) ? readWhole(path) : NO_BYTES;
}

function linesMissingFrom(list: Uint8Array, wanted: Uint8Array): string[] {
  const present = new Set(linesOf(list));
  return linesOf(wanted).filter((line) => !present.has(line));
}

function linesOf(list: Uint8Array): string[] {
  const lines = decodeKeepingStrayBytes(list).text.split('\n');
  return lines.map((line) => line.replace(/#.*/, '').trim()).filter((line) => line !== '');
}

function encodeLines(lines: readonly string[]): Uint8Array {
  return encodeUtf8(`${lines.join('\n')}\n`);
}
