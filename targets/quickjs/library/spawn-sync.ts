import { native } from '../runtime/native.ts';
import { Buffer } from './buffer.ts';
import { startProgram, type SpawnOptions } from './spawn.ts';

const CHUNK_BYTES = 16 << 10;

interface Options extends Pick<SpawnOptions, 'env'> {
  readonly timeout: number;
  readonly maxBuffer?: number;
}

interface Outcome {
  error?: Error;
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Blocks until the program has ended. It gets no input, and its output is taken as UTF-8. */
export function spawnSync(program: string, args: readonly string[], options: Options): Outcome {
  const { env, timeout, maxBuffer = 1 << 20 } = options;
  const deadline = performance.now() + timeout;
  const { pid, error, pipes } = startProgram(program, args, {
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const outputs: Uint8Array[][] = [[], []];
  let code = pid ? readOutputs([pipes[1]!, pipes[2]!], outputs, deadline, maxBuffer) : undefined;
  pipes.forEach((fd) => native.close(fd!));

  let status: number | undefined;
  while (pid && (status = native.wait(pid)) === undefined) {
    if (performance.now() > deadline) code ??= 'ETIMEDOUT';
    if (code) native.kill(pid, native.constants.signals.SIGKILL);
    native.waitReadable(1, -1, -1);
  }
  const [stdout, stderr] = outputs.map((chunks) => Buffer.concat(chunks).toString());
  if (!code) {
    return { error, status: status === undefined || status < 0 ? null : status, stdout, stderr };
  }
  const failure = Object.assign(new Error(`spawnSync ${program} ${code}`), { code });
  return { error: failure, status: null, stdout, stderr };
}

/** Reads both to their ends, or gives the code of the limit that was passed. */
function readOutputs(
  fds: number[],
  outputs: Uint8Array[][],
  deadline: number,
  room: number,
): string | undefined {
  const chunk = new Uint8Array(CHUNK_BYTES);
  while (fds.some((fd) => fd >= 0)) {
    const leftMs = Math.ceil(deadline - performance.now());
    if (leftMs <= 0) return 'ETIMEDOUT';
    const ready = native.waitReadable(leftMs, fds[0], fds[1]);
    for (const index of [0, 1].filter((one) => ready & (1 << one))) {
      const length = native.read(fds[index], chunk);
      if (length <= 0) fds[index] = -1;
      else if ((room -= length) < 0) return 'ENOBUFS';
      else outputs[index].push(chunk.slice(0, length));
    }
  }
  return undefined;
}
