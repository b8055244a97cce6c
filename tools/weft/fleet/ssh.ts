/** The system's `ssh`, to a host directly or to a member through the mesh. */
import { spawn } from 'node:child_process';
import { resolve } from 'node:path';
import { engine } from '#engine';
import { optional, types } from '../../../core/index.ts';
import { SSH_PORT, type Member } from '../../../plugins/fleet/manifest.ts';
import { SYSTEM_PATH } from '../../../targets/linux/files/search-path.ts';
import { quoted } from '../cli/output.ts';
import { runProgram, type Outcome } from './run-program.ts';
import { NO_CONTACT, systemSshClient, type Connection, type Target } from './ssh-client.ts';

export const SSH_ARGS = {
  'ssh-config': optional(types.path, 'A config file for ssh, in place of its own.'),
};

export class Ssh {
  private constructor(private readonly connection: Connection) {}

  static toHost(destination: string, configFile: string | null): Ssh {
    return new Ssh({ destination, configFile, options: [] });
  }

  /** Connects through the mesh. The host key is looked up under the name used at adoption. */
  static to(
    { address, login, host }: Member,
    weftConfig: string,
    configFile: string | null,
    { isInteractive = false } = {},
  ): Ssh {
    const words = [
      ...engine.command(),
      '--config',
      resolve(weftConfig),
      'connect',
      address,
      SSH_PORT,
    ];
    const proxy = { command: words.map(quoted).join(' '), hostKeyAlias: host };
    const bareHost = host.replace(/^\[(.*)\]:\d+$/, '$1');
    const options = isInteractive ? [] : ['BatchMode=yes'];
    return new Ssh({ destination: `${login}@${bareHost}`, configFile, proxy, options });
  }

  async target(): Promise<Target> {
    return (await systemSshClient()).targetOf(this.connection);
  }

  /** The far end's shell reads the command. */
  async run(command: string, input: string | Uint8Array = ''): Promise<Outcome> {
    const client = await systemSshClient();
    const outcome = await runProgram(['ssh', ...(await this.argumentsFor([command]))], input);
    return { ...outcome, status: client.statusOf(outcome) };
  }

  /** Runs a script as root, by `sudo` if need be. */
  runAsRoot(script: string, input?: string | Uint8Array): Promise<Outcome> {
    const whole = `PATH=${SYSTEM_PATH}; set -e\n${script}`;
    const elevating = '[ "$(id -u)" = 0 ] || exec sudo -n sh -c "$0"; exec sh -c "$0"';
    return this.run(`sh -c ${quoted(elevating)} ${quoted(whole)}`, input);
  }

  async interact(command: readonly string[]): Promise<number> {
    const args = await this.argumentsFor(command);
    return new Promise((done, fail) => {
      spawn('ssh', args, { stdio: 'inherit' })
        .on('error', (cause) => fail(new Error(`cannot run ssh: ${cause.message}`)))
        .on('close', (status) => done(status ?? NO_CONTACT));
    });
  }

  private async argumentsFor(command: readonly string[]): Promise<string[]> {
    const client = await systemSshClient();
    // Dropbear has no "--", and would take a command that begins with a hyphen for an option.
    const remote = command.length > 0 ? [command.join(' ').replace(/^-/, ' -')] : [];
    return [...client.argumentsFor(this.connection), ...remote];
  }
}
