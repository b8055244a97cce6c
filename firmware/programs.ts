/** Running the build machine's own programs. */
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../targets/linux/files/files.ts';
import { toolPath } from '../targets/linux/files/search-path.ts';

const MAX_OUTPUT_BYTES = 256 << 20;

/** Returns what it printed. `debianPackage` is named if it is missing. */
export function runProgram(
  debianPackage: string,
  [program, ...args]: readonly string[],
  env: NodeJS.ProcessEnv = {},
): Buffer {
  const { error, status, stdout, stderr } = spawnSync(program, args, {
    env: { PATH: toolPath(), LC_ALL: 'C', TZ: 'UTC', ...env },
    maxBuffer: MAX_OUTPUT_BYTES,
  });
  if (codeOf(error) === 'ENOENT') {
    throw new Error(`${program} was not found; on Debian, install ${debianPackage}`);
  }
  if (error) throw error;
  if (status !== 0) {
    throw new Error(`${program} failed: ${String(stderr).trim() || String(stdout)}`);
  }
  return stdout;
}

/** Gives `work` a private folder, and deletes it afterwards. */
export function inScratchFolder<T>(work: (folder: string) => T): T {
  const folder = mkdtempSync(join(tmpdir(), 'weft-build-'));
  try {
    return work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
