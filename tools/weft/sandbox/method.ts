import * as v from 'valibot';
import type { Manifest, PluginContext, Schema } from '../../../core/index.ts';
import type { GuestCall } from './sandbox.ts';

/** The sandbox has every capability. run.ts checks the plugin's grants before each method. */
export type Context = PluginContext<Required<Manifest>>;

export type Method = (args: unknown[], call: GuestCall) => unknown;
export type Methods = Readonly<Record<string, Method>>;

export function method<const Schemas extends readonly Schema<unknown>[]>(
  schemas: Schemas,
  run: (call: GuestCall, ...args: v.InferOutput<v.TupleSchema<Schemas, undefined>>) => unknown,
): Method {
  const schema = v.tuple(schemas);
  return (args, call) => run(call, ...v.parse(schema, args));
}

/** The result of a call that lasts until the guest cancels it. */
export function untilCancelled({ scope }: GuestCall, cancel?: () => void): Promise<never> {
  if (cancel) scope.defer(cancel);
  return new Promise(() => {});
}
