/** The line that is being typed at a VT100, with its cursor and its history. */

/** Further typing is ignored. */
const MAX_LINE_LENGTH = 8192;

interface Screen {
  readonly columns: number;
  write(text: string): unknown;
}

export class LineEditor {
  /** Each is taken to fill one column. */
  private characters: string[] = [];
  private cursor = 0;
  /** How far below the prompt's row the cursor was left. */
  private cursorRow = 0;
  /** The newest is first. */
  private readonly history: string[] = [];
  private recalled = -1;
  private draft = '';

  constructor(
    private readonly screen: Screen,
    private readonly prompt: string,
    private readonly historySize: number,
  ) {}

  get text(): string {
    return this.characters.join('');
  }

  get textBeforeCursor(): string {
    return this.characters.slice(0, this.cursor).join('');
  }

  insert(text: string): void {
    const added = [...text].slice(0, MAX_LINE_LENGTH - this.characters.length);
    const isAtEnd = this.cursor === this.characters.length;
    this.characters.splice(this.cursor, 0, ...added);
    this.cursor += added.length;
    const { row, column } = this.placeOf(this.cursor);
    // Drawing the whole line for each key would be slow over a serial port.
    if (isAtEnd && row === this.cursorRow && column > 0) this.screen.write(added.join(''));
    else this.draw();
  }

  move(by: number): void {
    this.cursor = this.clamp(this.cursor + by);
    this.draw();
  }

  /** Erases before the cursor if `count` is negative, and else after it. */
  erase(count: number): void {
    const other = this.clamp(this.cursor + count);
    const start = Math.min(other, this.cursor);
    this.characters.splice(start, Math.abs(other - this.cursor));
    this.cursor = start;
    this.draw();
  }

  eraseWord(): void {
    const words = this.textBeforeCursor.trimEnd();
    this.erase([...words.slice(0, words.lastIndexOf(' ') + 1)].length - this.cursor);
  }

  /** 1 is the line before, and -1 the one after. */
  recall(step: number): void {
    const index = this.recalled + step;
    if (index < -1 || index >= this.history.length) return;
    if (this.recalled === -1) this.draft = this.text;
    this.recalled = index;
    this.characters = [...(index === -1 ? this.draft : this.history[index])];
    this.move(Infinity);
  }

  /** Puts the cursor on a new row below the line, so that something else can be printed. */
  leave(): void {
    const rowsBelow = this.placeOf(this.characters.length).row - this.cursorRow;
    this.screen.write('\r\n'.repeat(1 + rowsBelow));
    this.cursorRow = 0;
  }

  /** Ends the line, and gives its text. */
  take(): string {
    const { text, history } = this;
    this.leave();
    if (text.trim() !== '' && text !== history[0]) history.unshift(text);
    history.splice(this.historySize);
    this.characters = [];
    this.cursor = 0;
    this.recalled = -1;
    return text;
  }

  clearScreen(): void {
    this.screen.write('\x1b[H');
    this.cursorRow = 0;
    this.draw();
  }

  draw(): void {
    const end = this.placeOf(this.characters.length);
    const { row, column } = this.placeOf(this.cursor);
    // A terminal does not wrap until the next character comes.
    const filler = end.column === 0 ? ' ' : '';
    const line = `${repeat(this.cursorRow, 'A')}\r\x1b[J${this.prompt}${this.text}${filler}`;
    this.screen.write(`${line}${repeat(end.row - row, 'A')}\r${repeat(column, 'C')}`);
    this.cursorRow = row;
  }

  private clamp(index: number): number {
    return Math.max(0, Math.min(index, this.characters.length));
  }

  private placeOf(index: number): { row: number; column: number } {
    const offset = this.prompt.length + index;
    const { columns } = this.screen;
    return { row: Math.floor(offset / columns), column: offset % columns };
  }
}

/** A cursor movement: A is up, and C is right. */
function repeat(count: number, direction: 'A' | 'C'): string {
  return count > 0 ? `\x1b[${count}${direction}` : '';
}
