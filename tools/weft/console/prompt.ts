/** Reading lines, with editing, history and completion where the input is a terminal. */
import type { Interface } from 'node:readline';
import { COLUMNS } from '../../../core/index.ts';
import { standardInput } from '../cli/input.ts';
import { scriptLines } from './script-lines.ts';

/** In memory only: lines may hold passwords, and flash wears. */
const HISTORY_LINES = 200;

type Complete = (words: string[]) => Promise<string[]>;

export class Prompt {
  readonly isTerminal = process.stdin.isTTY === true && process.stdout.isTTY === true;
  private running?: AbortController;

  constructor(
    private readonly text: string,
    private readonly complete: Complete,
  ) {}

  /** Each line comes with a signal for Ctrl-C, which holds until the next is asked for. */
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
    // No shell is behind a forced command to take a stopped job.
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
        void this.complete(words).then((offers) =>
          done(null, [offers.length === 1 ? [`${offers[0]} `] : offers, words[words.length - 1]]),
        );
      },
    });
  }
}
