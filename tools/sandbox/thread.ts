/** Runs one plugin in QuickJS. It is a thread of its own, so that no plugin can hold up a packet. */
import { readFileSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import variant from '@jitl/quickjs-wasmfile-release-sync';
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSContext,
} from 'quickjs-emscripten-core';
import { messageOf } from '../../core/errors.ts';
import { TokenBucket } from '../../core/util/token-bucket.ts';
import { Cell, type FromThread, type ThreadData, type ToThread } from './thread-protocol.ts';

declare const WebAssembly: { Memory: new (limits: { initial: number; maximum: number }) => never };

const PAGES_PER_MIB = 16;
/** The module asks for this much at least, and uses a third of it itself. */
const LEAST_MIB = 16;
const STACK_BYTES = 256 << 10;
const MAX_MESSAGE_LENGTH = 65_536;
const MESSAGE_RATE = { perSecond: 500, burst: 2000 };
/** Milliseconds. */
const CPU_RATE = { perSecond: 200, burst: 2000 };

const { code, wasmFile, memoryMib, cells } = workerData as ThreadData;
const port = parentPort!;
const messages = new TokenBucket(performance, MESSAGE_RATE);
const cpu = new TokenBucket(performance, CPU_RATE);
let hasFailed = false;

function post(message: FromThread): void {
  if (!hasFailed) port.postMessage(message);
  hasFailed ||= 'failure' in message;
}

function relay(json: string): void {
  if (json.length > MAX_MESSAGE_LENGTH) {
    post({ failure: `it sent a message of over ${MAX_MESSAGE_LENGTH} characters` });
  } else if (!messages.take()) {
    post({ failure: `it made over ${MESSAGE_RATE.perSecond} calls a second` });
  } else {
    post({ json });
  }
}

/** Runs guest code, and all the promise jobs that follow from it. */
function runTask(context: QuickJSContext, task: () => void): void {
  if (hasFailed) return;
  const startedAt = performance.now();
  Atomics.add(cells, Cell.Activity, 1);
  try {
    task();
    context.unwrapResult(context.runtime.executePendingJobs());
  } catch (error) {
    post({ failure: messageOf(error) });
  }
  Atomics.add(cells, Cell.Activity, 1);
  if (!cpu.take(performance.now() - startedAt)) {
    post({ failure: `it used over ${CPU_RATE.perSecond / 10}% of a core` });
  }
}

async function main(): Promise<void> {
  // QuickJS cannot count its own allocations in WebAssembly, so the memory itself is capped.
  const wasmMemory = new WebAssembly.Memory({
    initial: LEAST_MIB * PAGES_PER_MIB,
    maximum: memoryMib * PAGES_PER_MIB,
  });
  const wasmBinary = new Uint8Array(readFileSync(wasmFile)).buffer;
  const module = await newQuickJSWASMModuleFromVariant(
    newVariant(variant, { wasmBinary, wasmMemory }),
  );
  const runtime = module.newRuntime();
  runtime.setMaxStackSize(STACK_BYTES);
  runtime.setInterruptHandler(() => hasFailed);
  const context = runtime.newContext();
  const send = context.newFunction('sendToNode', (json) => relay(context.getString(json)));
  context.setProp(context.global, 'sendToNode', send);

  runTask(context, () =>
    context.unwrapResult(context.evalCode(code, 'plugin.js', { type: 'global' })).dispose(),
  );
  const receive = context.getProp(context.global, 'receiveFromNode');
  port.on('message', ({ json, question }: ToThread) =>
    runTask(context, () => {
      const result = context
        .newString(json)
        .consume((text) => context.callFunction(receive, context.undefined, text));
      const verdict = context
        .unwrapResult(result)
        .consume((value) => context.sameValue(value, context.true));
      if (question === undefined) return;
      Atomics.store(cells, Cell.Verdict, 2 * question + Number(verdict));
      Atomics.notify(cells, Cell.Verdict);
    }),
  );
}

main().catch((error: unknown) => post({ failure: `QuickJS did not start: ${messageOf(error)}` }));
