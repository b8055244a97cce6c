/** The system's `ssh`, to a host directly or to a member through the mesh. */
import { spawn } from 'node:child_process';
import { resolve } from 'node:path';
import { optional, types } from '../../core/index.ts';
import { SSH_PORT, type Member } from '../../plugins/fleet/manifest.ts';
import { SYSTEM_PATH } from '../../targets/linux/search-path.ts';
import { commandPath } from '../layout.ts';

const MAX_OUTPUT = 1 << 20;
/** What `ssh` exits with when it is the connection that failed. */
export const NO_CONTACT = 255;

export const SSH_ARGS = {
  'ssh-config': optional(types.path, 'A config file for ssh, in place of its own.'),
};

export interface Outcome {
  status: number;
  stdout: string;
  stderr: string;
}

export function quoted(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

export function runProgram(
  command: readonly string[],
  input: string | Uint8Array,
  environment = process.env,
): Promise<Outcome> {
  return new Promise((done, fail) => {
    const child = spawn(command[0], command.slice(1), { env: environment });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]
        .setEncoding('utf8')
        .on('data', (text: string) => (output[name] = (output[name] + text).slice(-MAX_OUTPUT)));
    }
    child.stdin.on('error', () => {}).end(input);
    child.on('error', (cause) => fail(new Error(`cannot run ${command[0]}: ${cause.message}`)));
    child.on('close', (status) => done({ status: status ?? NO_CONTACT, ...output }));
  });
}

export class Ssh {
  private readonly options: readonly string[];

  constructor(
    sshConfig: string | null,
    private readonly destination: string,
    options: readonly string[] = [],
  ) {
    const alive = ['ConnectTimeout=15', 'ServerAliveInterval=3', 'ServerAliveCountMax=3'];
    this.options = [
      ...(sshConfig === null ? [] : ['-F', sshConfig]),
      ...[...options, ...alive].flatMap((one) => ['-o', one]),
    ];
  }

  /** Under the name that its host key was first known by. */
  static to(
    { address, login, host }: Member,
    weftConfig: string,
    sshConfig: string | null,
    options: readonly string[] = [],
  ): Ssh {
    const words = [
      process.execPath,
      commandPath(),
      '--config',
      resolve(weftConfig),
      'connect',
      address,
      SSH_PORT,
    ];
    const proxy = words.map(quoted).join(' ').replaceAll('%', '%%');
    const bareHost = host.replace(/^\[(.*)\]:\d+$/, '$1');
    return new Ssh(sshConfig, `${login}@${bareHost}`, [
      `ProxyCommand=${proxy}`,
      `HostKeyAlias=${host}`,
      'ControlPath=none',
      ...options,
    ]);
  }

  /** As `ssh -G` resolves them. */
  async settings(): Promise<Map<string, string>> {
    const { stdout } = await runProgram(['ssh', '-G', ...this.options, '--', this.destination], '');
    return new Map(stdout.split('\n').map((line) => line.split(' ', 2) as [string, string]));
  }

  /** The far end's shell reads the command. */
  run(command: string, input: string | Uint8Array = ''): Promise<Outcome> {
    return runProgram(['ssh', ...this.options, '--', this.destination, command], input);
  }

  /** Runs a script as root, by `sudo` if need be. */
  runAsRoot(script: string, input?: string | Uint8Array): Promise<Outcome> {
    const whole = `PATH=${SYSTEM_PATH}; set -e\n${script}`;
    const elevating = '[ "$(id -u)" = 0 ] || exec sudo -n sh -c "$0"; exec sh -c "$0"';
    return this.run(`sh -c ${quoted(elevating)} ${quoted(whole)}`, input);
  }

  interact(command: readonly string[]): Promise<number> {
    return new Promise((done, fail) => {
      spawn('ssh', [...this.options, '--', this.destination, ...command], { stdio: 'inherit' })
        .on('error', (cause) => fail(new Error(`cannot run ssh: ${cause.message}`)))
        .on('close', (status) => done(status ?? NO_CONTACT));
    });
  }
}

export function outputOf({ status, stdout, stderr }: Outcome): string {
  if (status === 0) return stdout;
  throw new Error((stderr || stdout).trim().slice(-500) || `it exited with ${status}`);
}
