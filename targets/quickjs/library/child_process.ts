import { Timer } from '../runtime/event-loop.ts';
import { native } from '../runtime/native.ts';
import { onSignal } from '../runtime/signals.ts';
import { Buffer } from './buffer.ts';
import { EventEmitter } from './events.ts';
import { startProgram, type SpawnOptions } from './spawn.ts';
import { Stream } from './stream.ts';

export { spawnSync } from './spawn-sync.ts';

const running = new Set<ChildProcess>();
let isListening = false;

/** Emits "error" if it cannot start, and "close" once it has ended and its output has been read. */
export class ChildProcess extends EventEmitter {
  readonly pid?: number;
  readonly stdin?: Stream;
  readonly stdout?: Stream;
  readonly stderr?: Stream;
  /** It never fires, but keeps this process from ending before the child does. */
  private readonly hold = new Timer(() => {}, Infinity);
  private status: number | null = null;
  private unfinished = 1;

  constructor(program: string, args: readonly string[], options: SpawnOptions) {
    super();
    const { pid, error, pipes } = startProgram(program, args, options);
    this.pid = pid;
    [this.stdin, this.stdout, this.stderr] = pipes.map((fd) => new Stream(false).attach(fd!));
    for (const output of [this.stdout, this.stderr]) {
      if (output?.on('close', () => this.finishOne())) this.unfinished++;
    }
    if (pid) running.add(this);
    else queueMicrotask(() => this.onExit(null, error));
  }

  unref(): void {
    this.hold.unref();
  }

  kill(signal = 'SIGTERM'): void {
    if (running.has(this)) native.kill(this.pid!, native.constants.signals[signal]);
  }

  reap(): void {
    const status = native.wait(this.pid!);
    if (status !== undefined) this.onExit(status < 0 ? null : status);
  }

  private onExit(status: number | null, error?: Error): void {
    running.delete(this);
    this.hold.cancel();
    this.status = status;
    this.stdin?.destroy();
    for (const output of [this.stdout, this.stderr]) {
      if (output?.listeners('data').length === 0) output.resume();
    }
    if (error) this.emit('error', error);
    this.finishOne();
  }

  private finishOne(): void {
    if (--this.unfinished === 0) this.emit('close', this.status);
  }
}

export function spawn(
  program: string,
  args: readonly string[],
  options: SpawnOptions = {},
): ChildProcess {
  if (!isListening) onSignal('SIGCHLD', () => [...running].forEach((child) => child.reap()));
  isListening = true;
  return new ChildProcess(program, args, options);
}

interface Limits extends SpawnOptions {
  readonly timeout: number;
  readonly maxBuffer: number;
  readonly killSignal: string;
}

export function execFile(
  program: string,
  args: readonly string[],
  options: Limits,
  done: (error: Error | null, stdout: string, stderr: string) => void,
): ChildProcess {
  const child = spawn(program, args, options);
  let failure: Error | undefined;
  const stop = (details: object): void => {
    failure ??= Object.assign(new Error(`${program} was stopped`), details);
    child.stdout?.destroy();
    child.stderr?.destroy();
    child.kill(options.killSignal);
  };
  const outputs = [Buffer.alloc(0), Buffer.alloc(0)];
  [child.stdout, child.stderr].forEach((stream, index) => {
    stream
      ?.on('error', () => {})
      .on('data', (chunk: Buffer) => {
        outputs[index] = Buffer.concat([outputs[index], chunk]);
        const isTooLong = outputs[index].length > options.maxBuffer;
        if (isTooLong) stop({ code: 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER' });
      });
  });
  const deadline = new Timer(() => stop({ killed: true }), options.timeout);
  child.on('error', (error: Error) => (failure = error));
  return child.on('close', (code: number | null) => {
    deadline.cancel();
    if (code !== 0) failure ??= Object.assign(new Error(`${program} failed`), { code });
    done(failure ?? null, outputs[0].toString(), outputs[1].toString());
  });
}
