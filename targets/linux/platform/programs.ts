/** Runs other programs. node:child_process is loaded late, since a node with no TUN never needs it. */
import { messageOf, type System } from '../../../core/index.ts';
import { SYSTEM_PATH } from '../files/search-path.ts';

const TIMEOUT_MS = 30_000;
const MAX_OUTPUT_BYTES = 64 << 10;

export const runProgram: System['run'] = async ([program, ...args], environment) => {
  const { execFile } = await import('node:child_process');
  const options = {
    env: { PATH: SYSTEM_PATH, ...environment },
    timeout: TIMEOUT_MS,
    killSignal: 'SIGKILL',
    maxBuffer: MAX_OUTPUT_BYTES,
  } as const;
  return new Promise<string | undefined>((resolve) => {
    const child = execFile(program, args, options, (error, _stdout, stderr) => {
      const cause = error?.killed
        ? `it ran for over ${TIMEOUT_MS / 1000} s`
        : `it failed (${error?.code})`;
      resolve(error ? `${cause} ${stderr.slice(-200)}`.trim() : undefined);
    });
    child.stdin?.end();
  }).catch(messageOf);
};
