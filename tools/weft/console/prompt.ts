/** Reading lines, with editing, history and completion where the input is a terminal. */
import type { Interface } from 'node:readline';
import { standardInput } from '#stdio';
import { COLUMNS } from '../../../core/index.ts';
import { scriptLines } from './script-lines.ts';

/** History stays in memory, since lines may hold passwords and writes wear the flash. */
const HISTORY_LINES = 200;

type Complete = (words: string[]) => Promise<string[]>;

export class Prompt {
  readonly isTerminal = process.stdin.isTTY === true && process.stdout.isTTY === true;
  private running?: AbortController;

  constructor(
    private readonly text: string,
    private readonly complete: Complete,
  ) {}

  /** Each line comes with a signal, which Ctrl-C aborts until the next line is requested. */
  async *lines(): AsyncGenerator<{ line: string; signal: AbortSignal }> {
    if (!process.stdin.isTTY) {
      const { signal } = new AbortController();
      for await (const line of scriptLines(standardInput())) yield { line, signal };
      return;
    }
    const reader = await this.open();
    let isOpen = true;
    const ask = (): void => {
      if (this.isTerminal && isOpen) reader.prompt(true);
    };
    reader.on('close', () => {
      isOpen = false;
      if (this.isTerminal) this.running?.abort();
    });
    reader.on('SIGINT', () => {
      if (this.running) return this.running.abort();
      reader.write(null, { ctrl: true, name: 'e' });
      reader.write(null, { ctrl: true, name: 'u' });
    });
    // Ctrl-Z is ignored: an SSH forced command has no shell that could resume it.
    reader.on('SIGTSTP', () => {});

    try {
      ask();
      for await (const line of reader) {
        this.running = new AbortController();
        yield { line, signal: this.running.signal };
        this.running = undefined;
        ask();
      }
    } finally {
      reader.close();
    }
  }

  private async open(): Promise<Interface> {
    // The daemon shares this bundle, and should not carry readline.
    const { createInterface } = await import('node:readline');
    // A serial line does not tell its size.
    process.stdout.columns ||= COLUMNS;
    return createInterface({
      input: process.stdin,
      output: process.stdout,
      terminal: this.isTerminal,
      prompt: this.text,
      historySize: HISTORY_LINES,
      completer: (line: string, done: (error: null, result: [string[], string]) => void) => {
        const words = line.trimStart().split(/\s+/);
        void this.complete(words).then((matches) =>
          done(null, [
            matches.length === 1 ? [`${matches[0]} `] : matches,
            words[words.length - 1],
          ]),
        );
      },
    });
  }
}
