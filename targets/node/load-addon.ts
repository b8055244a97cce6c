import { messageOf } from '../../core/index.ts';
import { ABI_VERSION, type Addon } from '../linux/addon.ts';

export function loadAddon(file: string): Addon {
  const module: { exports: { abiVersion?: unknown } } = { exports: {} };
  try {
    process.dlopen(module, file);
  } catch (cause) {
    throw new Error(
      `cannot load the addon ${file} (${messageOf(cause)}); install the Weft package for this CPU`,
      { cause },
    );
  }
  const { abiVersion } = module.exports;
  if (abiVersion !== ABI_VERSION) {
    throw new Error(
      `the addon ${file} has ABI version ${String(abiVersion)}, not ${ABI_VERSION}; ` +
        'rebuild or reinstall Weft',
    );
  }
  return module.exports as Addon;
}
