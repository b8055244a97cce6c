/** Runs a program, and collects what it prints. */
import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';

const MAX_OUTPUT_MIB = 16;
const MAX_OUTPUT_BYTES = MAX_OUTPUT_MIB << 20;
const MAX_ERROR_LENGTH = 2000;
/** The exit status that `ssh` uses for a command that a signal ended. */
const KILLED = 255;

export interface Outcome {
  /** Never 0 when output was lost; stderr then says so. */
  status: number;
  stdout: string;
  stderr: string;
}

/** Keeps the start of a stream. The rest is read and counted, so that the program can finish. */
class Capture {
  private readonly chunks: Buffer[] = [];
  private length = 0;

  constructor(
    private readonly name: string,
    stream: Readable,
  ) {
    stream.on('data', (chunk: Buffer) => {
      const room = MAX_OUTPUT_BYTES - this.length;
      if (room > 0) this.chunks.push(chunk.subarray(0, room));
      this.length += chunk.length;
    });
  }

  get text(): string {
    return Buffer.concat(this.chunks).toString();
  }

  /** Empty if all was kept. */
  get truncationNotice(): string {
    if (this.length <= MAX_OUTPUT_BYTES) return '';
    return (
      `\nweft: ${this.name} was cut after ${MAX_OUTPUT_MIB} MiB, of ${this.length} bytes; ` +
      '`weft fleet ssh` has no limit\n'
    );
  }
}

export function runProgram(
  command: readonly string[],
  input: string | Uint8Array,
  environment = process.env,
): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const child = spawn(command[0], command.slice(1), { env: environment });
    const stdout = new Capture('stdout', child.stdout);
    const stderr = new Capture('stderr', child.stderr);
    child.stdin.on('error', () => {}).end(input);
    child.on('error', (cause) => reject(new Error(`cannot run ${command[0]}: ${cause.message}`)));
    child.on('close', (status) => {
      const notices = stdout.truncationNotice + stderr.truncationNotice;
      resolve({
        status: status === 0 && notices ? 1 : (status ?? KILLED),
        stdout: stdout.text,
        stderr: stderr.text + notices,
      });
    });
  });
}

export function outputOf({ status, stdout, stderr }: Outcome): string {
  if (status === 0) return stdout;
  const text = (stderr || stdout).trim() || `it exited with ${status}`;
  throw new Error(text.length > MAX_ERROR_LENGTH ? `…${text.slice(-MAX_ERROR_LENGTH)}` : text);
}
