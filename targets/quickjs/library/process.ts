import { native } from '../runtime/native.ts';
import { onSignal } from '../runtime/signals.ts';
import { readlinkSync } from './fs.ts';
import { resolve } from './path.ts';
import { StandardStream } from './standard-stream.ts';

const variables = native.environment.map((one) => one.split(/=(.*)/s, 2) as [string, string]);

class Process {
  readonly arch = native.arch;
  readonly pid = native.processId();
  /** The arguments begin at index 2, as they do after Node and its script. */
  readonly argv = [native.argv[0], ...native.argv];
  readonly env: Partial<Record<string, string>> = Object.fromEntries(variables);
  readonly versions = { quickjs: native.version };
  readonly stdin = new StandardStream(0);
  readonly stdout = new StandardStream(1);
  readonly stderr = new StandardStream(2);
  exitCode = 0;

  get execPath(): string {
    return readlinkSync('/proc/self/exe');
  }

  set title(title: string) {
    native.setTitle(title);
  }

  /** For signals only. */
  on(signal: string, listener: (signal: string) => void): this {
    onSignal(signal, () => listener(signal));
    return this;
  }

  exit(status = this.exitCode): never {
    return native.exit(status);
  }

  cwd(): string {
    return resolve();
  }

  getuid(): number {
    return native.userId(false) >>> 0;
  }

  geteuid(): number {
    return native.userId(true) >>> 0;
  }

  umask(mask: number): number {
    return native.umask(mask);
  }

  uptime(): number {
    return performance.now() / 1000;
  }
}

export const process = new Process();
