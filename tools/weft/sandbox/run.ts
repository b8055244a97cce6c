/** Starts a sandboxed plugin, and holds each of its calls to what was declared and granted. */
import type { Manifest } from '../../../core/index.ts';
import { channelMethods } from './channel-methods.ts';
import { localMethods } from './local-methods.ts';
import { meshMethods } from './mesh-methods.ts';
import type { Context } from './method.ts';
import type { PluginPackage } from './package.ts';
import { Sandbox } from './sandbox.ts';

export async function runSandboxed(
  context: Context,
  manifest: Manifest,
  { declaration, code }: PluginPackage,
): Promise<void> {
  const { grant, memory, ...options } = context.options as { grant: string[]; memory: number };
  const methods = {
    ...localMethods(context, manifest),
    ...meshMethods(context, manifest.name),
    ...channelMethods(context),
  };
  const guest = { name: manifest.name, code, memoryMib: memory };
  const sandbox = new Sandbox(context, guest, (name, args, call) => {
    if (!Object.hasOwn(methods, name)) throw new Error(`this Weft has no call "${name}"`);
    const capability = /^(\w+)\./.exec(name)?.[1];
    if (capability && !declaration.capabilities.some((one) => one === capability)) {
      throw new Error(`its manifest does not declare "${capability}"`);
    }
    if (capability && !grant.includes(capability)) {
      throw new Error(
        `"${capability}" is not granted; add to its section: list grant '${capability}'`,
      );
    }
    return methods[name](args, call);
  });
  await sandbox.start(options);
}
