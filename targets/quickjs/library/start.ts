import { noteRejection, runEventLoop } from '../runtime/event-loop.ts';
import { native } from '../runtime/native.ts';
import { process } from './process.ts';

/** Hands the program to the C side, which runs it once the entry has been evaluated. */
export function start(main: () => void): void {
  native.onRejection = noteRejection;
  native.run = () => {
    try {
      main();
      runEventLoop();
    } catch (error) {
      process.stderr.write(`${String(error)}\n${error instanceof Error ? error.stack : ''}`);
      process.exit(1);
    }
    return process.exit();
  };
}
