/** The entry of `weft` on QuickJS. */
import { start } from '../targets/quickjs/library/start.ts';
import { startWeft } from './weft/quick-path.ts';

start(() => startWeft(async () => (await import('./program.ts')).main));
