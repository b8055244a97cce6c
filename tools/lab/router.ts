import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { appendFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { statusCommand, type Command, type NodeId, type Options } from '../../core/index.ts';
import { section, type Settings } from '../sim/section.ts';
import { callDaemon } from '../weft/daemon/control-client.ts';
import type { Args } from '../weft/daemon/control-protocol.ts';
import { createKey, readKey } from '../weft/files/key-file.ts';
import { eventually } from './lab.ts';
import type { Lab, LabHost, LabProcess, Nic, ProcessResult } from './lab.ts';

/** Generous, since the daemon may be running on an emulated CPU. */
const START_WITHIN_MS = 60_000;

/** One Weft daemon in a lab, with its own key and UCI file. */
export class LabRouter {
  readonly folder: string;
  readonly config: string;
  readonly socket: string;
  readonly id: NodeId;
  readonly password = randomBytes(12).toString('hex');
  port = 7441;
  daemon?: LabProcess;

  constructor(
    private readonly lab: Lab,
    readonly place: LabHost,
    /** The `weft` command: Node and a script. */
    private readonly command: readonly string[],
  ) {
    this.folder = mkdtempSync(join(lab.folder, 'node-'));
    this.config = join(this.folder, 'weft');
    this.socket = join(this.folder, 'sock');
    createKey(join(this.folder, 'key'));
    this.id = readKey(join(this.folder, 'key')).id;
    writeFileSync(this.config, '', { mode: 0o600 });
    this.add('node', 'node', { key_file: 'key', state_dir: 'state', control_socket: 'sock' });
    this.add('password', 'lab', { password: this.password });
    this.add('rule', 'open', { from: '*', protocol: 'any' });
  }

  /** A router on this machine's loopback, with no TUN. */
  static async onLoopback(lab: Lab, command: readonly string[]): Promise<LabRouter> {
    const router = new LabRouter(lab, lab.loopback, command);
    router.port = await freePort();
    router.add('plugin', 'udp', { listen: [`127.0.0.1:${router.port}`] });
    router.add('plugin', 'tun', { enabled: '0' });
    return router;
  }

  get address(): string {
    return this.id.address;
  }

  /** Appends a section to the config. A section that repeats a name extends the earlier one. */
  add(type: string, name: string | null, options: Settings): void {
    appendFileSync(this.config, `${section(type, name, options)}\n`);
  }

  dial(other: LabRouter, host = '127.0.0.1'): void {
    this.dialAt(other, `udp://${host}:${other.port}`);
  }

  dialAt(other: LabRouter, address: string): void {
    this.add('peer', null, { address, public_key: other.id.publicKey, password: other.password });
  }

  /** Lays a cable to a router in another namespace, and dials it there. */
  cableTo(other: LabRouter): [Nic, Nic] {
    const nics = this.lab.cable(this.place, other.place);
    this.dial(other, nics[1].ipv4);
    return nics;
  }

  launch(...flags: string[]): LabProcess {
    return (this.daemon = this.spawn('run', ...flags));
  }

  /** Resolves when every plugin has been tried. */
  async start(...flags: string[]): Promise<void> {
    const daemon = this.launch(...flags);
    const hasEnded = (): boolean => daemon.child.exitCode !== null;
    const hasTriedAll = async (): Promise<boolean> => {
      const { plugins } = await this.call(statusCommand);
      return (
        plugins.length > 0 &&
        plugins.every(({ state }) => state === 'running' || state === 'failed')
      );
    };
    await eventually('the daemon to start', () => hasEnded() || hasTriedAll(), START_WITHIN_MS);
    if (hasEnded()) throw new Error(`the daemon ended: ${(await daemon.done).stderr}`);
  }

  spawn(...args: string[]): LabProcess {
    return this.place.start(...this.command, '--config', this.config, ...args);
  }

  weft(...args: string[]): Promise<ProcessResult> {
    return this.spawn(...args).done;
  }

  /** Calls the control socket directly, which is quicker than running `weft`. */
  call<Result, Event>(command: Command<Options, Result, Event>, args?: Args): Promise<Result> {
    return callDaemon(this.socket, command, args);
  }
}

/** Finds a loopback port that is free for both UDP and TCP. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const socket = createSocket('udp4').bind(port, '127.0.0.1');
  const isFree = await once(socket, 'listening').then(
    () => true,
    () => false,
  );
  await Promise.all([once(server.close(), 'close'), once(socket.close(), 'close')]);
  return isFree ? port : freePort();
}
