/** Runs one plugin in QuickJS. It is a thread of its own, so that no plugin can hold up a packet. */
import { on } from 'node:events';
import { readFileSync } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { brotliDecompressSync } from 'node:zlib';
import variant from '@jitl/quickjs-wasmfile-release-sync';
import {
  Scope,
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSContext,
  type QuickJSWASMModule,
} from 'quickjs-emscripten-core';
import { messageOf } from '../../../core/util/errors.ts';
import type { FromGuestHost } from './guest-host.ts';
import { GuestLimits } from './guest-limits.ts';
import { Cell, type Launch, type ThreadData, type ToThread } from './thread-protocol.ts';

declare const WebAssembly: { Memory: new (limits: { initial: number; maximum: number }) => never };

const PAGES_PER_MIB = 16;
/** The module asks for this much at least, and uses a third of it itself. */
const LEAST_MIB = 16;
const STACK_BYTES = 256 << 10;

const { wasmFile, memoryMib, cells } = workerData as ThreadData;

/** One start of the plugin, in a QuickJS runtime of its own. */
class Run {
  private readonly context: QuickJSContext;
  private readonly limits = new GuestLimits();
  private hasFailed = false;

  constructor(
    quickJs: QuickJSWASMModule,
    private readonly port: MessagePort,
  ) {
    const context = (this.context = quickJs.newContext());
    context.runtime.setMaxStackSize(STACK_BYTES);
    context.runtime.setInterruptHandler(() => this.hasFailed);
    context
      .newFunction('sendToNode', (json) => this.relay(context.getString(json)))
      .consume((send) => context.setProp(context.global, 'sendToNode', send));
  }

  start(code: string): void {
    const { context } = this;
    this.runTask(() =>
      context.unwrapResult(context.evalCode(code, 'plugin.js', { type: 'global' })).dispose(),
    );
    this.port.on('message', (message: ToThread) => this.runTask(() => this.deliver(message)));
  }

  /** Returns false if QuickJS could not free everything, and so must be loaded again. */
  end(): boolean {
    const wasHealthy = !this.hasFailed;
    this.hasFailed = true;
    this.port.close();
    try {
      if (wasHealthy) this.context.dispose();
      return wasHealthy;
    } catch {
      return false;
    }
  }

  private deliver({ json, question }: ToThread): void {
    const { context } = this;
    const verdict = Scope.withScope((handles) => {
      const receive = handles.manage(context.getProp(context.global, 'receiveFromNode'));
      const text = handles.manage(context.newString(json));
      const result = context.unwrapResult(context.callFunction(receive, context.undefined, text));
      return context.sameValue(handles.manage(result), context.true);
    });
    if (question === undefined) return;
    Atomics.store(cells, Cell.Verdict, 2 * question + Number(verdict));
    Atomics.notify(cells, Cell.Verdict);
  }

  private post(message: FromGuestHost): void {
    if (!this.hasFailed) this.port.postMessage(message);
    this.hasFailed ||= 'failure' in message;
  }

  private relay(json: string): void {
    const failure = this.limits.chargeMessage(json);
    this.post(failure ? { failure } : { json });
  }

  /** Runs guest code, and all the promise jobs that follow from it. */
  private runTask(task: () => void): void {
    if (this.hasFailed) return;
    const startedAt = performance.now();
    Atomics.add(cells, Cell.Activity, 1);
    try {
      task();
      this.context.unwrapResult(this.context.runtime.executePendingJobs());
    } catch (error) {
      this.post({ failure: messageOf(error) });
    }
    Atomics.add(cells, Cell.Activity, 1);
    const failure = this.limits.chargeCpu(performance.now() - startedAt);
    if (failure) this.post({ failure });
  }
}

function loadQuickJs(): Promise<QuickJSWASMModule> {
  // QuickJS cannot count its own allocations in WebAssembly, so the memory itself is capped.
  const wasmMemory = new WebAssembly.Memory({
    initial: LEAST_MIB * PAGES_PER_MIB,
    maximum: memoryMib * PAGES_PER_MIB,
  });
  const wasmBinary = new Uint8Array(brotliDecompressSync(readFileSync(wasmFile))).buffer;
  return newQuickJSWASMModuleFromVariant(newVariant(variant, { wasmBinary, wasmMemory }));
}

async function serve(): Promise<void> {
  let quickJs: QuickJSWASMModule | undefined;
  let run: Run | undefined;
  const launches = on(parentPort as never, 'message') as AsyncIterable<[Launch]>;
  for await (const [{ code, port }] of launches) {
    if (!quickJs || !run?.end()) quickJs = await loadQuickJs();
    run = new Run(quickJs, port);
    run.start(code);
  }
}

// The daemon receives this as the worker's error event.
serve().catch((error: unknown) => {
  throw new Error(`QuickJS did not start: ${messageOf(error)}`);
});
