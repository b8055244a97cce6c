/** Real daemons on private networks, for the demo, the tests and the benchmark. */
import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { toolPath } from '../../targets/linux/files/search-path.ts';

const MAX_OUTPUT_LENGTH = 1 << 20;
const STOP_WITHIN_MS = 2000;

export interface ProcessResult {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** A program that the lab started, with the tail of its output. */
export class LabProcess {
  stdout = '';
  stderr = '';
  readonly done: Promise<ProcessResult>;

  constructor(readonly child: ChildProcess) {
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream]?.setEncoding('utf8').on('data', (text: string) => {
        this[stream] = (this[stream] + text).slice(-MAX_OUTPUT_LENGTH);
      });
    }
    this.done = once(child, 'close').then(
      () => ({ status: child.exitCode, stdout: this.stdout, stderr: this.stderr }),
      (error: Error) => ({ status: null, stdout: '', stderr: error.message }),
    );
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<ProcessResult> {
    this.child.kill(signal);
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_WITHIN_MS);
    return this.done.finally(() => clearTimeout(timer));
  }
}

/** Where programs run: an isolated network namespace, or this machine itself. */
export class LabHost {
  constructor(
    private readonly lab: Lab,
    readonly namespace?: string,
  ) {}

  start(...command: string[]): LabProcess {
    const [file, ...args] = this.namespace
      ? ['ip', 'netns', 'exec', this.namespace, ...command]
      : command;
    return this.lab.track(new LabProcess(spawn(file, args, { env: environment() })));
  }

  run(...command: string[]): Promise<ProcessResult> {
    return this.start(...command).done;
  }

  /** The output of a command that must succeed. */
  async output(...command: string[]): Promise<string> {
    const { status, stdout, stderr } = await this.run(...command);
    if (status !== 0) throw new Error(`${command.join(' ')}: ${stderr || stdout}`.trim());
    return stdout;
  }

  ip(...args: string[]): void {
    if (!this.namespace) throw new Error("the lab does not touch this machine's own network");
    ip('-n', this.namespace, ...args);
  }
}

/** The network interface at one end of a veth pair. */
export interface Nic {
  readonly device: string;
  readonly mac: string;
  readonly ipv4: string;
  readonly ipv6: string;
}

export class Lab {
  readonly folder = mkdtempSync(join(tmpdir(), 'weft-'));
  readonly loopback = new LabHost(this);
  private readonly tag = randomBytes(3).toString('hex');
  private readonly namespaces: string[] = [];
  private readonly processes = new Set<LabProcess>();
  private cables = 0;

  /** Runs `work` in a new lab, and takes the lab down afterwards, also on Ctrl-C or an exit. */
  static async with<T>(work: (lab: Lab) => Promise<T>): Promise<T> {
    const lab = new Lab();
    const interrupt = (): void => void lab.close().finally(() => process.exit(130));
    const destroy = (): void => lab.destroy();
    process.on('SIGINT', interrupt).on('SIGTERM', interrupt).on('exit', destroy);
    try {
      return await work(lab);
    } finally {
      await lab.close();
      process.off('SIGINT', interrupt).off('SIGTERM', interrupt).off('exit', destroy);
    }
  }

  /** Has the lab stop the process when it closes. */
  track(started: LabProcess): LabProcess {
    this.processes.add(started);
    void started.done.then(() => this.processes.delete(started));
    return started;
  }

  addNamespace(): LabHost {
    const namespace = `weft-${this.tag}-${this.namespaces.length + 1}`;
    ip('netns', 'add', namespace);
    this.namespaces.push(namespace);
    const host = new LabHost(this, namespace);
    host.ip('link', 'set', 'lo', 'up');
    return host;
  }

  /** Joins two namespaces with a veth pair of MTU 1500, on a subnet of its own. */
  cable(a: LabHost, b: LabHost): [Nic, Nic] {
    const number = ++this.cables;
    const device = `cable${number}`;
    const peer = ['peer', 'name', device, 'netns', String(b.namespace)];
    a.ip('link', 'add', device, 'type', 'veth', ...peer);
    const configure = (host: LabHost, end: number): Nic => {
      const ipv4 = `10.${77 + (number >> 8)}.${number & 0xff}.${end}`;
      const ipv6 = `2001:db8:${number}::${end}`;
      host.ip('address', 'add', `${ipv4}/24`, 'dev', device);
      host.ip('address', 'add', `${ipv6}/64`, 'dev', device, 'nodad');
      const mac = Buffer.of(2, 0, 0, number >> 8, number, end)
        .toString('hex')
        .replace(/..\B/g, '$&:');
      host.ip('link', 'set', device, 'address', mac, 'up');
      return { device, mac, ipv4, ipv6 };
    };
    return [configure(a, 1), configure(b, 2)];
  }

  private async close(): Promise<void> {
    while (this.processes.size > 0) await Promise.all([...this.processes].map((one) => one.stop()));
    this.destroy();
  }

  /** Synchronous, since nothing can be awaited once the process is exiting. */
  private destroy(): void {
    for (const { child } of this.processes) child.kill('SIGKILL');
    for (const namespace of this.namespaces.splice(0)) ip('netns', 'delete', namespace);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

const environment = (): NodeJS.ProcessEnv => ({ ...process.env, PATH: toolPath() });

function ip(...args: string[]): void {
  execFileSync('ip', args, { stdio: 'pipe', env: environment() });
}

/** Polls until `ask` returns something truthy. An error counts as a falsy answer. */
export async function eventually<T>(
  what: string,
  ask: () => T | Promise<T>,
  limitMs = 15_000,
): Promise<NonNullable<T>> {
  const startedAt = performance.now();
  for (;;) {
    let cause: unknown;
    try {
      const answer = await ask();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
    const waitedMs = performance.now() - startedAt;
    if (waitedMs > limitMs) {
      const reason = cause instanceof Error ? `: ${cause.message}` : '';
      throw new Error(`gave up waiting for ${what}${reason}`);
    }
    // Asking often starts a program, so a long wait asks seldom and leaves the CPU to the daemons.
    await sleep(Math.max(25, Math.min((waitedMs - 1000) / 4, 500)));
  }
}
