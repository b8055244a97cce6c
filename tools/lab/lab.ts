/** Real daemons on private networks, for the demo, the tests and the benchmark. */
import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { toolPath } from '../../targets/linux/files/search-path.ts';

const KEPT_OUTPUT = 1 << 20;
const STOP_WITHIN_MS = 2000;

export interface Outcome {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** A program that the lab started. */
export class Job {
  stdout = '';
  stderr = '';
  readonly done: Promise<Outcome>;

  constructor(readonly child: ChildProcess) {
    child.stdout
      ?.setEncoding('utf8')
      .on('data', (text: string) => (this.stdout = (this.stdout + text).slice(-KEPT_OUTPUT)));
    child.stderr
      ?.setEncoding('utf8')
      .on('data', (text: string) => (this.stderr = (this.stderr + text).slice(-KEPT_OUTPUT)));
    this.done = once(child, 'close').then(
      () => ({ status: child.exitCode, stdout: this.stdout, stderr: this.stderr }),
      (error: Error) => ({ status: null, stdout: '', stderr: error.message }),
    );
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Outcome> {
    this.child.kill(signal);
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_WITHIN_MS);
    return this.done.finally(() => clearTimeout(timer));
  }
}

/** Where programs run: a network namespace with no way out, or this machine's own. */
export class Place {
  constructor(
    private readonly lab: Lab,
    readonly namespace?: string,
  ) {}

  start(...command: string[]): Job {
    const [file, ...args] = this.namespace
      ? ['ip', 'netns', 'exec', this.namespace, ...command]
      : command;
    return this.lab.own(new Job(spawn(file, args, { env: { ...process.env, PATH: toolPath() } })));
  }

  run(...command: string[]): Promise<Outcome> {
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

/** One end of a cable. */
export interface Plug {
  readonly device: string;
  readonly mac: string;
  readonly ipv4: string;
  readonly ipv6: string;
}

export class Lab {
  readonly folder = mkdtempSync(join(tmpdir(), 'weft-'));
  readonly loopback = new Place(this);
  private readonly tag = randomBytes(3).toString('hex');
  private readonly namespaces: string[] = [];
  private readonly jobs = new Set<Job>();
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

  own(job: Job): Job {
    this.jobs.add(job);
    void job.done.then(() => this.jobs.delete(job));
    return job;
  }

  addNamespace(): Place {
    const namespace = `weft-${this.tag}-${this.namespaces.length + 1}`;
    ip('netns', 'add', namespace);
    this.namespaces.push(namespace);
    const place = new Place(this, namespace);
    place.ip('link', 'set', 'lo', 'up');
    return place;
  }

  /** Joins two namespaces with a veth pair of MTU 1500, on a subnet of its own. */
  cable(a: Place, b: Place): [Plug, Plug] {
    const number = ++this.cables;
    const device = `cable${number}`;
    a.ip(
      'link',
      'add',
      device,
      'type',
      'veth',
      'peer',
      'name',
      device,
      'netns',
      String(b.namespace),
    );
    const plug = (place: Place, end: number): Plug => {
      const ipv4 = `10.${77 + (number >> 8)}.${number & 0xff}.${end}`;
      const ipv6 = `2001:db8:${number}::${end}`;
      place.ip('address', 'add', `${ipv4}/24`, 'dev', device);
      place.ip('address', 'add', `${ipv6}/64`, 'dev', device, 'nodad');
      const mac = Buffer.of(2, 0, 0, number >> 8, number, end)
        .toString('hex')
        .replace(/..\B/g, '$&:');
      place.ip('link', 'set', device, 'address', mac, 'up');
      return { device, mac, ipv4, ipv6 };
    };
    return [plug(a, 1), plug(b, 2)];
  }

  private async close(): Promise<void> {
    while (this.jobs.size > 0) await Promise.all([...this.jobs].map((job) => job.stop()));
    this.destroy();
  }

  /** Synchronous, since nothing can be awaited once the process is exiting. */
  private destroy(): void {
    for (const { child } of this.jobs) child.kill('SIGKILL');
    for (const namespace of this.namespaces.splice(0)) ip('netns', 'delete', namespace);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

function ip(...args: string[]): void {
  execFileSync('ip', args, { stdio: 'pipe', env: { ...process.env, PATH: toolPath() } });
}

/** Asks again and again until the answer is truthy. An error counts as no. */
export async function eventually<T>(
  what: string,
  ask: () => T | Promise<T>,
  limitMs = 15_000,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + limitMs;
  for (;;) {
    let cause: unknown;
    try {
      const answer = await ask();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(
        `gave up waiting for ${what}${cause instanceof Error ? `: ${cause.message}` : ''}`,
      );
    }
    await sleep(25);
  }
}
