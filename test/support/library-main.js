/** Runs the library's cases on QuickJS, in the folder that its argument names. */
import { start } from '../../targets/quickjs/library/start.ts';
import { runCases } from './library-cases.js';

start(async () => process.stdout.write(await runCases(process.argv[2])));
