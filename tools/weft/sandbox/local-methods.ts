/** The calls of a sandboxed plugin that concern this node alone. */
import * as v from 'valibot';
import { Timer, field, messageOf, type Manifest, type Neighbour } from '../../../core/index.ts';
import { method, untilCancelled, type Context, type Methods } from './method.ts';
import type { GuestCall } from './sandbox.ts';

const Delay = v.pipe(v.number(), v.minValue(0), v.maxValue(2 ** 31 - 1));
const LEAST_INTERVAL_MS = 100;
const MAX_SUMMARY_LENGTH = 200;
/** Saves are delayed and merged, to spare the flash. */
const SAVE_AFTER_MS = 5000;
const STORED = { version: 1, schema: v.string() };

/** Runs the call's callback without waiting. If it throws, the plugin fails. */
export function runTask(call: GuestCall, ...args: unknown[]): void {
  call.scope.spawn(async () => void (await call.invoke(...args)));
}

export function localMethods(context: Context, { name, commands = [] }: Manifest): Methods {
  const links = context.use('links');
  let summary = '';
  context.describe(() => summary);

  return {
    ...storageMethods(context),
    describe: method(
      [v.string()],
      (_call, text) => void (summary = text.slice(0, MAX_SUMMARY_LENGTH)),
    ),
    handle: method([v.string()], (call, word) => {
      const command = commands.find((one) => one.name === `${name} ${word}`);
      if (!command) throw new Error(`its manifest has no command "${word}"`);
      context.handle(command, (args) => call.invoke(args));
      return untilCancelled(call);
    }),
    'log.write': method(
      [v.picklist(['debug', 'info', 'warn', 'error']), v.string()],
      (_call, level, text) => context.log[level](text),
    ),

    'timers.sleep': method([Delay], ({ scope }, ms) => scope.sleep(ms)),
    'timers.after': method([Delay], async ({ scope, invoke }, ms) => {
      await scope.sleep(ms);
      await invoke();
    }),
    'timers.every': method([Delay], async ({ scope, invoke }, ms) => {
      for (;;) {
        await scope.sleep(Math.max(ms, LEAST_INTERVAL_MS));
        await invoke();
      }
    }),

    'events.on': method([v.picklist(['peerUp', 'peerDown'])], (call, event) => {
      const scoped = context.within(call.scope).use('links');
      scoped.on(event === 'peerUp' ? 'up' : 'down', ({ id }) => runTask(call, id.address));
      return untilCancelled(call);
    }),

    'routes.neighbours': method([], () => links.neighbours().map(viewOf)),
    'routes.to': method([v.string()], (_call, address) => {
      const route = context.use('mesh').routeTo(address);
      return route?.map(({ node, cost }) => ({ address: node.address, cost })) ?? null;
    }),
    'routes.setCost': method([field.text(39), v.number()], (call, neighbour, cost) => {
      context.within(call.scope).use('costs').set(neighbour, cost);
      return untilCancelled(call);
    }),
  };
}

function viewOf({ id, rttMs, loss }: Neighbour): object {
  return { address: id.address, rttMs: rttMs ?? null, loss };
}

function storageMethods(context: Context): Methods {
  const state = context.use('state');
  let unsaved: string | undefined;
  const save = (): void => {
    try {
      if (unsaved !== undefined) state.save(STORED, unsaved);
      unsaved = undefined;
    } catch (error) {
      context.log.warn(`its storage is not saved: ${messageOf(error)}`);
    }
  };
  const saver = new Timer(context.scope, save);
  context.scope.defer(save);
  return {
    'storage.load': method([], (): unknown => JSON.parse(unsaved ?? state.load(STORED) ?? 'null')),
    'storage.save': method([v.unknown()], (_call, value) => {
      unsaved = JSON.stringify(value ?? null);
      saver.setIfIdle(SAVE_AFTER_MS);
    }),
  };
}
