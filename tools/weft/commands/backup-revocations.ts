/**
 * Revoked keys are listed both beside the key and in state_dir. A backup carries them as that state
 * file, which older versions restore too. A restore only adds to the lists: an old backup must not
 * let a key back in.
 */
import { existsSync } from 'node:fs';
import {
  REVOCATIONS_FILE,
  NO_BYTES,
  decodeKeepingStrayBytes,
  encodeUtf8,
} from '../../../core/index.ts';
import { RevocationFile } from '../../../targets/linux/files/revocation-file.ts';
import type { NamedFile } from './backup-file.ts';
import { readWhole } from '../cli/replace-files.ts';
import { listBesideKey } from '../../../targets/linux/files/revocation-file.ts';

/** Adds the backup's revocations to the list beside the key. Returns its path if it has changed. */
export function restoreRevocations(state: readonly NamedFile[], keyFile: string): string[] {
  const path = listBesideKey(keyFile);
  const missing = linesMissingFrom(readIfPresent(path), revocationsIn(state));
  if (missing.length === 0) return [];
  // In place, since a running daemon holds the file open and may be unable to open another.
  new RevocationFile(keyFile).append(encodeLines(['', ...missing]));
  return [path];
}

/** Returns the state files, with the revocations of the list at `path` merged into them. */
export function withRevocationsFrom(state: readonly NamedFile[], path: string): NamedFile[] {
  const own = revocationsIn(state);
  const missing = linesMissingFrom(own, readIfPresent(path));
  if (missing.length === 0) return [...state];
  const bytes = encodeLines([...missing, ...linesOf(own)]);
  return [
    ...state.filter(({ name }) => name !== REVOCATIONS_FILE),
    { name: REVOCATIONS_FILE, bytes },
  ];
}

function revocationsIn(state: readonly NamedFile[]): Uint8Array {
  return state.find(({ name }) => name === REVOCATIONS_FILE)?.bytes ?? NO_BYTES;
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
