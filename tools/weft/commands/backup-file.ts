/** A backup: JSON that holds each file's exact bytes in base64, and a checksum of them all. */
import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { UsageError } from '../../../core/index.ts';
import { MAX_BACKUP_BYTES } from '../cli/replace-files.ts';
import { tryParseJson } from '../files/json.ts';

const FORMAT = 'weft backup';
/** Format 2 adds `plugins`. A backup with none is written as format 1. */
const VERSION = 2;

/** A file name in a backup may not name a folder or a hidden file. */
export const STATE_NAME = /^\w[\w.-]{0,99}$/;

export interface NamedFile {
  readonly name: string;
  readonly bytes: Uint8Array;
}

export interface Backup {
  readonly key: Uint8Array;
  readonly config: Uint8Array;
  readonly state: readonly NamedFile[];
  /** The packages of sandboxed plugins. */
  readonly plugins: readonly NamedFile[];
}

const Header = v.object({ format: v.literal(FORMAT), version: v.number() });

const Files = v.array(v.tuple([v.pipe(v.string(), v.regex(STATE_NAME)), v.string()]));

const Body = v.object({
  key: v.string(),
  config: v.string(),
  state: Files,
  plugins: v.optional(Files),
  sha256: v.string(),
});

export type BackupJson = v.InferOutput<typeof Header> & v.InferOutput<typeof Body>;

export function encodeBackup(backup: Backup): BackupJson {
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
  const listed = (all: readonly NamedFile[]): [string, string][] =>
    all.map(({ name, bytes }) => [name, text(bytes)]);
  const files = {
    key: text(backup.key),
    config: text(backup.config),
    state: listed(backup.state),
    ...(backup.plugins.length > 0 && { plugins: listed(backup.plugins) }),
  };
  return {
    format: FORMAT,
    version: files.plugins ? VERSION : 1,
    ...files,
    sha256: checksumOf(files),
  };
}

export function decodeBackup(file: Uint8Array): Backup {
  if (file.length > MAX_BACKUP_BYTES) {
    throw new UsageError(`a backup has at most ${MAX_BACKUP_BYTES} bytes`);
  }
  const json = tryParseJson(file);
  if (!v.is(Header, json)) {
    throw new UsageError(
      'this is not a backup that `weft backup` made, or it was altered or cut short',
    );
  }
  if (json.version > VERSION) {
    throw new UsageError(
      `the backup has format ${json.version}, and this Weft reads up to ${VERSION}; upgrade Weft`,
    );
  }
  if (!v.is(Body, json) || json.sha256 !== checksumOf(json)) {
    throw new UsageError('the backup is damaged; use another copy');
  }
  const bytes = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, 'base64'));
  const named = (all: [string, string][] = []): NamedFile[] =>
    all.map(([name, text]) => ({ name, bytes: bytes(text) }));
  return {
    key: bytes(json.key),
    config: bytes(json.config),
    state: named(json.state),
    plugins: named(json.plugins),
  };
}

function checksumOf(files: Omit<v.InferOutput<typeof Body>, 'sha256'>): string {
  const { key, config, state, plugins } = files;
  return createHash('sha256')
    .update(JSON.stringify([key, config, state, ...(plugins ? [plugins] : [])]))
    .digest('hex');
}
