/**
 * The plugins' threads. One outlasts a restart of its plugin: starting a thread takes long on a
 * router, and each that ends leaves some of Node's memory behind.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import type { Scope } from '../../../core/index.ts';
import { SANDBOX_FILES, installFolder } from '../bundle/layout.ts';
import { Cell, type Launch, type ThreadData } from './thread-protocol.ts';

const SPARE_FOR_MS = 2000;
const WATCH = { everyMs: 250, timesBusy: 4 };

/** By plugin and memory, so that no plugin meets what another left. */
const spares = new Map<string, Thread>();

export interface Guest {
  readonly name: string;
  readonly code: string;
  readonly memoryMib: number;
}

export class Thread {
  readonly cells = new Int32Array(new SharedArrayBuffer(8));
  /** Counts on over restarts, as `cells` does. */
  lastQuestion = 0;
  private readonly worker: Worker;
  private user?: Scope;
  private expiry?: NodeJS.Timeout;
  private isSound = true;

  private constructor(
    private readonly key: string,
    memoryMib: number,
  ) {
    const [script, wasmFile] = SANDBOX_FILES.map((name) => join(installFolder(), name));
    if (!existsSync(script)) throw new Error('this firmware was built without the sandbox');
    const workerData: ThreadData = { memoryMib, wasmFile, cells: this.cells };
    const resourceLimits = { maxYoungGenerationSizeMb: 2, stackSizeMb: 4 };
    // Optimising QuickJS would take some 15 MiB, for speed that plugins seldom need.
    setFlagsFromString('--no-wasm-dynamic-tiering');
    setFlagsFromString('--no-wasm-tier-up');
    this.worker = new Worker(script, { workerData, resourceLimits, env: {} });
    this.worker.unref();
    this.worker.on('error', (error) => {
      this.condemn();
      if (this.user) this.user.fail(error);
      else this.end();
    });
  }

  /** Runs the guest until the scope closes. */
  static launch(scope: Scope, guest: Guest): { thread: Thread; port: MessagePort } {
    const key = `${guest.name} ${guest.memoryMib}`;
    const thread = spares.get(key) ?? new Thread(key, guest.memoryMib);
    spares.delete(key);
    return { thread, port: thread.run(scope, guest.code) };
  }

  /** Its guest has misbehaved, and may have left QuickJS in any state. */
  condemn(): void {
    this.isSound = false;
  }

  private run(scope: Scope, code: string): MessagePort {
    const { port1: near, port2: far } = new MessageChannel();
    clearTimeout(this.expiry);
    this.user = scope;
    this.worker.postMessage({ code, port: far } satisfies Launch, [far]);
    this.watch(scope);
    scope.defer(() => {
      near.close();
      this.release();
    });
    return near;
  }

  /** Only ending the thread stops a loop inside QuickJS' own code. */
  private watch(scope: Scope): void {
    let [seen, times] = [0, 0];
    scope.every(WATCH.everyMs, () => {
      const activity = Atomics.load(this.cells, Cell.Activity);
      times = activity === seen && activity & 1 ? times + 1 : 0;
      seen = activity;
      if (times >= WATCH.timesBusy) throw new Error('it ran for over a second without a break');
    });
  }

  private release(): void {
    this.user = undefined;
    const isBusy = (Atomics.load(this.cells, Cell.Activity) & 1) === 1;
    if (!this.isSound || isBusy || spares.has(this.key)) return this.end();
    spares.set(this.key, this);
    this.expiry = setTimeout(() => this.end(), SPARE_FOR_MS).unref();
  }

  private end(): void {
    if (spares.get(this.key) === this) spares.delete(this.key);
    void this.worker.terminate();
  }
}
