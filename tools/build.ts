/** Builds dist/: the command with everything in it, the addon, the client and the man page. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../core/index.ts';
import { file, writeTree } from '../firmware/tree.ts';
import { COMMANDS } from './commands.ts';
import { ADDON_FILE, DRIVERS } from './weft/bundle/layout.ts';
import { MANIFESTS } from './weft/bundle/plugins.ts';
import { buildAddon } from './build/addon.ts';
import {
  CLIENT_SOURCE,
  bundle,
  bundleClient,
  bundleDriver,
  bundleSandbox,
} from './build/bundle.ts';
import { manPage } from './build/man-page.ts';
import { typings } from './build/typings.ts';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');

const { files } = await bundle({ root, shortensNames: false });
const drivers = await Promise.all(DRIVERS.map((name) => bundleDriver(root, name)));
const sandbox = await bundleSandbox(root);
const exported = [await bundleClient(root), ...typings(root, [CLIENT_SOURCE])];
rmSync(dist, { recursive: true, force: true });
writeTree(dist, [
  ...files,
  ...drivers.flat(),
  ...sandbox,
  ...exported,
  file('weft.1', manPage(COMMANDS, MANIFESTS)),
]);

try {
  buildAddon(root, join(dist, ADDON_FILE));
} catch (error) {
  console.warn(`warning: built without the addon, so with no TUN: ${messageOf(error)}`);
}
