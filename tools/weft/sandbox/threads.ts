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
import type { Guest, LaunchGuest } from './guest-host.ts';
import { WATCHDOG } from './guest-limits.ts';
import { Cell, type Launch, type ThreadData, type ToThread } from './thread-protocol.ts';

const IDLE_TIMEOUT_MS = 2000;

/** Keyed by plugin and memory limit, so that no plugin sees what another left in memory. */
const idleThreads = new Map<string, Thread>();

export const launchGuest: LaunchGuest = (context, guest, onMessage) => {
  const { thread, port } = Thread.launch(context.scope, guest);
  const post = (message: ToThread): void => port.postMessage(message);
  port.on('message', onMessage);
  return {
    post: (json) => post({ json }),
    ask(json, deadline) {
      const { cells } = thread;
      const question = (thread.lastQuestion = (thread.lastQuestion % 2 ** 29) + 1);
      post({ json, question });
      let verdict = Atomics.load(cells, Cell.Verdict);
      while (verdict >> 1 !== question && context.now() < deadline) {
        Atomics.wait(cells, Cell.Verdict, verdict, deadline - context.now());
        verdict = Atomics.load(cells, Cell.Verdict);
      }
      return verdict === 2 * question + 1;
    },
    markUnusable: () => thread.markUnusable(),
  };
};

class Thread {
  readonly cells = new Int32Array(new SharedArrayBuffer(8));
  /** The number of the last question. Like `cells`, it lasts across restarts of the plugin. */
  lastQuestion = 0;
  private readonly worker: Worker;
  private pluginScope?: Scope;
  private idleTimer?: NodeJS.Timeout;
  private isReusable = true;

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
      this.markUnusable();
      if (this.pluginScope) this.pluginScope.fail(error);
      else this.end();
    });
  }

  /** Runs the guest until the scope closes. */
  static launch(scope: Scope, guest: Guest): { thread: Thread; port: MessagePort } {
    const key = `${guest.name} ${guest.memoryMib}`;
    const thread = idleThreads.get(key) ?? new Thread(key, guest.memoryMib);
    idleThreads.delete(key);
    return { thread, port: thread.run(scope, guest.code) };
  }

  markUnusable(): void {
    this.isReusable = false;
  }

  private run(scope: Scope, code: string): MessagePort {
    const { port1: near, port2: far } = new MessageChannel();
    clearTimeout(this.idleTimer);
    this.pluginScope = scope;
    this.worker.postMessage({ code, port: far } satisfies Launch, [far]);
    this.startWatchdog(scope);
    scope.defer(() => {
      near.close();
      this.release();
    });
    return near;
  }

  /** Only ending the thread stops a loop inside QuickJS' own code. */
  private startWatchdog(scope: Scope): void {
    let [seen, busy] = [0, 0];
    scope.every(WATCHDOG.everyMs, () => {
      const activity = Atomics.load(this.cells, Cell.Activity);
      busy = activity === seen && activity & 1 ? busy + 1 : 0;
      seen = activity;
      if (busy >= WATCHDOG.maxBusy) throw new Error(WATCHDOG.cause);
    });
  }

  private release(): void {
    this.pluginScope = undefined;
    const isBusy = (Atomics.load(this.cells, Cell.Activity) & 1) === 1;
    if (!this.isReusable || isBusy || idleThreads.has(this.key)) return this.end();
    idleThreads.set(this.key, this);
    this.idleTimer = setTimeout(() => this.end(), IDLE_TIMEOUT_MS).unref();
  }

  private end(): void {
    if (idleThreads.get(this.key) === this) idleThreads.delete(this.key);
    void this.worker.terminate();
  }
}
