/** A fresh build of the addon, and small helpers for the tests of what stands on it. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { buildAddon } from '../../tools/build/addon.ts';

export const scratchFolder = mkdtempSync(join(tmpdir(), 'weft-addon-'));
process.on('exit', () => rmSync(scratchFolder, { recursive: true, force: true }));

export const addonFile = join(scratchFolder, 'weft.node');
buildAddon(fileURLToPath(new URL('../..', import.meta.url)), addonFile);
export const addon = loadAddon(addonFile);
