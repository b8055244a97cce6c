/** A full-screen display that needs no more than a VT100. */
import { COLUMNS, printable } from '../../../core/index.ts';

const DEFAULT_ROWS = 24;
const HOME = '\x1b[H';
const ERASE_LINE_END = '\x1b[K';
const ERASE_BELOW = '\x1b[J';
const QUIT_KEYS = ['q', 'Q', '\x03', '\x04'];

export function hasScreen(): boolean {
  return process.stdout.isTTY && process.stdin.isTTY && process.env.TERM !== 'dumb';
}

export function screenRows(): number {
  return process.stdout.rows || DEFAULT_ROWS;
}

/** Overwrites what is there, since clearing first flickers on a slow line. */
export function draw(text: string): void {
  const width = (process.stdout.columns || COLUMNS) - 1;
  const lines = printable(text)
    .split('\n')
    .map((line) => line.slice(0, width) + ERASE_LINE_END);
  process.stdout.write(`${HOME}${lines.join('\n')}\n${ERASE_BELOW}`);
}

/** Takes the keyboard from whoever has it, until the returned function gives it back. */
export function onQuitKey(quit: () => void): () => void {
  const { stdin } = process;
  const { isRaw } = stdin;
  const others = stdin.listeners('data') as ((chunk: Buffer) => void)[];
  const listen = (chunk: Buffer): void => {
    if (QUIT_KEYS.some((key) => chunk.includes(key))) quit();
  };
  stdin.removeAllListeners('data').on('data', listen).setRawMode(true).resume();
  return () => {
    stdin.off('data', listen).setRawMode(isRaw);
    others.forEach((listener) => stdin.on('data', listener));
    if (others.length === 0) stdin.pause();
  };
}
