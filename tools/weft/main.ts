/** The entry of `weft` on Node. */
import { createRequire } from 'node:module';
import { PROGRAM_FILE, commandPath } from './bundle/layout.ts';
import type { Program } from './program.ts';
import { startWeft } from './quick-path.ts';

startWeft(() => (createRequire(commandPath())(`./${PROGRAM_FILE}`) as { main: Program }).main);
