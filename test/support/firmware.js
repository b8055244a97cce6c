/** Building firmware with the built command, and looking into what it makes. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NODE_WEFT, ROOT } from './lab.js';
import { needing } from './needs.js';

export const cached = (path) => join(ROOT, '.cache', path);

/** `npm test` fetches these. */
export const needingCached = (test, path) =>
  needing(test, process.getuid() === 0 && existsSync(cached(path)), `root and .cache/${path}`);

/** The JSON of `weft firmware ...`, which writes to a new folder. */
export async function firmware(lab, ...args) {
  const out = mkdtempSync(join(lab.folder, 'out-'));
  const json = await lab.loopback.output(...NODE_WEFT, 'firmware', ...args, '--out', out, '--json');
  const built = JSON.parse(json);
  return { ...built, out, named: (pattern) => built.files.find((path) => pattern.test(path)) };
}

export function writeManifest(lab, text) {
  const path = join(mkdtempSync(join(lab.folder, 'manifest-')), 'manifest');
  writeFileSync(path, text);
  return path;
}

/** Unpacks one of an .ipk's two archives with GNU tar. */
export function unpackIpk(ipk, folder, archive = 'data') {
  mkdirSync(folder, { recursive: true });
  const script = 'tar -xzOf "$0" "./$1.tar.gz" | tar -xzp -C "$2"';
  execFileSync('sh', ['-c', script, ipk, archive, folder]);
  return folder;
}
