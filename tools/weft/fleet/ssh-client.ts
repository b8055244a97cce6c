/** The two programs that go by the name `ssh`: OpenSSH, and Dropbear's client, which OpenWrt has. */
import { userInfo } from 'node:os';
import { UsageError } from '../../../core/index.ts';
import { outputOf, runProgram, type Outcome } from './run-program.ts';

/** What OpenSSH exits with when it is the connection that failed. */
export const NO_CONTACT = 255;

const CONNECT_TIMEOUT_SECONDS = 15;
const KEEPALIVE_SECONDS = 3;
const DEFAULT_PORT = '22';

export interface Connection {
  readonly destination: string;
  readonly configFile: string | null;
  /** A shell command that carries the connection, and the name that the host key is known by. */
  readonly proxy?: { readonly command: string; readonly hostKeyAlias: string };
  /** In OpenSSH's form, NAME=VALUE. */
  readonly options: readonly string[];
}

/** Where a destination leads, once the client's config is applied. */
export interface Target {
  readonly user: string;
  readonly host: string;
  readonly hostKeyAlias: string;
}

export interface SshClient {
  /** The arguments of `ssh` that come before the remote command. */
  argumentsFor(connection: Connection): string[];
  targetOf(connection: Connection): Promise<Target>;
  /** Returns NO_CONTACT if the connection failed, and otherwise the remote command's status. */
  statusOf(outcome: Outcome): number;
}

let found: Promise<SshClient> | undefined;

export function systemSshClient(): Promise<SshClient> {
  return (found ??= identify());
}

async function identify(): Promise<SshClient> {
  const { stdout, stderr } = await runProgram(['ssh', '-V'], '');
  if (!(stdout + stderr).includes('Dropbear')) return openSsh;
  const help = await runProgram(['ssh', '-h'], '');
  const options = await runProgram(['ssh', '-o', 'help'], '');
  return dropbear(/^-J /m.test(help.stderr), options.stderr.split(/\s+/));
}

const openSsh: SshClient = {
  argumentsFor({ destination, configFile, proxy, options }) {
    const proxying = proxy && [
      `ProxyCommand=${proxy.command.replaceAll('%', '%%')}`,
      `HostKeyAlias=${proxy.hostKeyAlias}`,
      'ControlPath=none',
    ];
    const all = [
      ...(proxying ?? []),
      ...options,
      `ConnectTimeout=${CONNECT_TIMEOUT_SECONDS}`,
      `ServerAliveInterval=${KEEPALIVE_SECONDS}`,
      'ServerAliveCountMax=3',
    ];
    const config = configFile === null ? [] : ['-F', configFile];
    return [...config, ...all.flatMap((option) => ['-o', option]), '--', destination];
  },

  async targetOf(connection) {
    const printed = outputOf(await runProgram(['ssh', '-G', ...this.argumentsFor(connection)], ''));
    const setting = (name: string): string | undefined =>
      new RegExp(`^${name} (.+)$`, 'm').exec(printed)?.[1];
    const [user, host, port] = ['user', 'hostname', 'port'].map(setting);
    if (!user || !host || !port) throw new Error('`ssh -G` did not name the user, host and port');
    const knownAs = port === DEFAULT_PORT ? host : `[${host}]:${port}`;
    return { user, host, hostKeyAlias: setting('hostkeyalias') ?? knownAs };
  },

  statusOf: ({ status }) => status,
};

/** Dropbear only warns of an unknown option and goes on, so it is given only those it knows. */
function dropbear(canProxy: boolean, knownOptions: readonly string[]): SshClient {
  return {
    argumentsFor({ destination, configFile, proxy, options }) {
      if (configFile !== null) {
        throw new UsageError("--ssh-config needs OpenSSH, and this machine's ssh is Dropbear's");
      }
      if (proxy && !canProxy) {
        throw new Error(
          "this machine's ssh is a Dropbear built without -J, so it cannot connect through the " +
            'mesh; install OpenSSH (on OpenWrt, openssh-client)',
        );
      }
      const usable = options.filter((option) => knownOptions.includes(option.split('=')[0]));
      return [
        ...(proxy ? ['-J', proxy.command] : []),
        ...usable.flatMap((option) => ['-o', option]),
        ...['-K', String(KEEPALIVE_SECONDS), destination],
      ];
    },

    targetOf({ destination }) {
      const at = destination.lastIndexOf('@');
      const user = at < 0 ? userInfo().username : destination.slice(0, at);
      const host = destination.slice(at + 1);
      return Promise.resolve({ user, host, hostKeyAlias: host });
    },

    // It exits with 1 when the connection fails, as a remote command might.
    statusOf: ({ status, stderr }) =>
      status === 1 && /^\S+: (Connection to \S+ exited|Exited): /m.test(stderr)
        ? NO_CONTACT
        : status,
  };
}
