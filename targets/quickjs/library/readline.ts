/** Lines from a terminal, with editing, history and completion. */
import type { Buffer } from './buffer.ts';
import { EventEmitter } from './events.ts';
import { LineEditor } from './line-editor.ts';
import type { StandardStream } from './standard-stream.ts';
import { Utf8Stream } from './text.ts';

/** With this many lines typed ahead, reading pauses. */
const MAX_WAITING_LINES = 1000;

/* eslint-disable no-control-regex -- These patterns are about control characters. */
const KEY = /\x1b(?:[[O][\d;]*[^\d;]?|.)?|\r\n?|[^\x00-\x1f\x7f]+|./gsu;
const UNFINISHED_KEY = /\x1b(?:[[O][\d;]{0,8})?$/;
const CONTROL = /^[\x00-\x1f\x7f]/;
/* eslint-enable no-control-regex */

const control = (letter: string): string => String.fromCharCode(letter.charCodeAt(0) & 0x1f);
const cursorKey = (letter: string): string[] => [`\x1b[${letter}`, `\x1bO${letter}`];

const EDITS: readonly [keys: string[], edit: (editor: LineEditor) => void][] = [
  [[control('b'), ...cursorKey('D')], (editor) => editor.move(-1)],
  [[control('f'), ...cursorKey('C')], (editor) => editor.move(1)],
  [[control('a'), ...cursorKey('H'), '\x1b[1~'], (editor) => editor.move(-Infinity)],
  [[control('e'), ...cursorKey('F'), '\x1b[4~'], (editor) => editor.move(Infinity)],
  [[control('p'), ...cursorKey('A')], (editor) => editor.recall(1)],
  [[control('n'), ...cursorKey('B')], (editor) => editor.recall(-1)],
  [[control('h'), '\x7f'], (editor) => editor.erase(-1)],
  [[control('d'), '\x1b[3~'], (editor) => editor.erase(1)],
  [[control('u')], (editor) => editor.erase(-Infinity)],
  [[control('k')], (editor) => editor.erase(Infinity)],
  [[control('w')], (editor) => editor.eraseWord()],
  [[control('l')], (editor) => editor.clearScreen()],
];

type Completions = [matches: string[], word: string];

interface Options {
  readonly input: StandardStream;
  readonly output: StandardStream;
  /** If not, the kernel edits the line, and nothing is drawn. */
  readonly terminal: boolean;
  readonly prompt: string;
  readonly historySize: number;
  completer(this: void, line: string, done: (error: null, found: Completions) => void): void;
}

/** Emits "SIGINT" for Ctrl-C, and "close". */
class Interface extends EventEmitter {
  private readonly editor: LineEditor;
  private readonly decoder = new Utf8Stream();
  private readonly keys: string[] = [];
  private readonly lines: string[] = [];
  private unfinishedKey = '';
  private lastKey = '';
  private isCompleting = false;
  private isClosed = false;
  private wake = (): void => {};

  constructor(private readonly options: Options) {
    super();
    const { input, output, terminal, prompt, historySize } = options;
    this.editor = new LineEditor(
      terminal ? output : { columns: 80, write() {} },
      prompt,
      historySize,
    );
    if (terminal) input.setRawMode(true);
    input.on('end', () => this.close()).on('error', () => this.close());
    input.on('data', (chunk: Buffer) => this.onInput(chunk)).resume();
  }

  prompt(): void {
    this.editor.draw();
  }

  /** Acts as if a control key had been pressed. */
  write(_text: null, { name }: { name: string }): void {
    this.press(control(name));
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    const { input } = this.options;
    if (input.pause().isRaw && !input.destroyed) input.setRawMode(false);
    this.emit('close');
    this.wake();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<string> {
    for (;;) {
      while (this.lines.length > 0) yield this.lines.shift()!;
      if (this.isClosed) return;
      this.options.input.resume();
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  private onInput(chunk: Buffer): void {
    const text = this.unfinishedKey + this.decoder.decode(chunk);
    this.unfinishedKey = UNFINISHED_KEY.exec(text)?.[0] ?? '';
    for (const [key] of text.slice(0, text.length - this.unfinishedKey.length).matchAll(KEY)) {
      this.keys.push(key);
    }
    this.pressKeys();
    if (this.lines.length >= MAX_WAITING_LINES) this.options.input.pause();
  }

  private pressKeys(): void {
    while (this.keys.length > 0 && !this.isCompleting && !this.isClosed) {
      const key = this.keys.shift()!;
      this.press(key);
      this.lastKey = key;
    }
  }

  private press(key: string): void {
    const { editor } = this;
    // A slow line may deliver the two halves of CR LF apart.
    if (key === '\n' && this.lastKey === '\r') return;
    if (['\r', '\n', '\r\n'].includes(key)) {
      this.lines.push(editor.take());
      return this.wake();
    }
    if (key === control('c')) return this.emit('SIGINT');
    if (key === control('d') && editor.text === '') return this.close();
    if (key === '\t' && this.options.terminal) return this.complete(this.lastKey === '\t');
    if (key === '\t' || !CONTROL.test(key)) return editor.insert(key);
    EDITS.find(([keys]) => keys.includes(key))?.[1](editor);
  }

  /** Adds what all matches share. A second Tab lists them. */
  private complete(isRepeated: boolean): void {
    const { editor, options } = this;
    this.isCompleting = true;
    options.completer(editor.textBeforeCursor, (_error, [matches, word]) => {
      const shared = commonPrefix(matches);
      if (shared.length > word.length) {
        editor.insert(shared.slice(word.length));
      } else if (isRepeated && matches.length > 0) {
        editor.leave();
        options.output.write(inColumns(matches, options.output.columns));
        editor.draw();
      }
      this.isCompleting = false;
      this.pressKeys();
    });
  }
}

function commonPrefix([first = '', ...others]: readonly string[]): string {
  let prefix = first;
  while (!others.every((other) => other.startsWith(prefix))) prefix = prefix.slice(0, -1);
  return prefix;
}

function inColumns(words: readonly string[], screenWidth: number): string {
  const width = Math.max(...words.map(({ length }) => length)) + 2;
  const perRow = Math.max(1, Math.floor(screenWidth / width));
  const endsRow = (i: number): boolean => (i + 1) % perRow === 0 || i + 1 === words.length;
  return words.map((word, i) => (endsRow(i) ? `${word}\r\n` : word.padEnd(width))).join('');
}

export function createInterface(options: Options): Interface {
  return new Interface(options);
}
