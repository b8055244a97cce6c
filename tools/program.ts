/** The entry of program.cjs. It tells the program which commands this build has. */
import { programWith } from './weft/program.ts';

export const main = programWith(async () => (await import('./commands.ts')).COMMANDS);
