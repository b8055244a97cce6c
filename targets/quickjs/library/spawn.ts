/** Starts a program with the descriptors that it is to have. */
import { native } from '../runtime/native.ts';
import { ERRNO, checked, errnoCode } from '../runtime/system-error.ts';
import { Buffer } from './buffer.ts';
import { constants, openSync } from './fs.ts';
import { process } from './process.ts';

const USUAL_PATH = '/usr/bin:/bin';

export interface SpawnOptions {
  readonly env?: Partial<Record<string, string>>;
  readonly argv0?: string;
  readonly stdio?: 'inherit' | readonly ('pipe' | 'ignore' | number)[];
}

export interface Spawned {
  /** Undefined if the program did not start. `error` then says why, and the pipes are at their end. */
  readonly pid?: number;
  readonly error?: Error;
  /** This process's end of each pipe, by the child's descriptor. */
  readonly pipes: readonly (number | undefined)[];
}

export function startProgram(
  program: string,
  args: readonly string[],
  options: SpawnOptions,
): Spawned {
  const { env = process.env, argv0 = program, stdio = ['pipe', 'pipe', 'pipe'] } = options;
  const argv = pack([argv0, ...args]);
  const variables = pack(Object.entries(env).map(([name, value]) => `${name}=${value}`));
  const pipes: (number | undefined)[] = [];
  const opened: number[] = [];
  try {
    const fds = Int32Array.from(stdio === 'inherit' ? [0, 1, 2] : stdio, (wanted, index) => {
      if (typeof wanted === 'number') return wanted;
      const ends = new Int32Array(2);
      if (wanted === 'pipe') checked(native.socketPair(ends), 'socketpair');
      else ends[1] = openSync('/dev/null', constants.O_RDWR);
      if (wanted === 'pipe') pipes[index] = ends[0];
      opened.push(ends[1]);
      return ends[1];
    });
    const path = findProgram(program, env.PATH ?? USUAL_PATH);
    const pid = path ? native.spawn(path, argv, variables, fds.length, fds) : -ERRNO.ENOENT;
    if (pid > 0) return { pid, pipes };
    const code = errnoCode(pid);
    return { pipes, error: Object.assign(new Error(`spawn ${program} ${code}`), { code }) };
  } catch (error) {
    return { pipes, error: error as Error };
  } finally {
    opened.forEach((fd) => native.close(fd));
  }
}

function findProgram(program: string, searchPath: string): string | undefined {
  if (program.includes('/')) return program;
  const paths = searchPath.split(':').map((folder) => `${folder || '.'}/${program}`);
  return paths.find((path) => native.access(path, constants.X_OK) === 0);
}

function pack(strings: readonly string[]): Uint8Array {
  if (strings.some((one) => one.includes('\0'))) throw new TypeError('an argument contains NUL');
  return Buffer.from(strings.map((one) => `${one}\0`).join(''));
}
