import { native } from '../runtime/native.ts';
import { checked } from '../runtime/system-error.ts';
import { fstatSync } from './fs.ts';
import { Stream } from './stream.ts';

const size = new Int32Array(2);

/** Standard input, output or error. A file or a terminal is written at once, as in Node. */
export class StandardStream extends Stream {
  readonly isTTY: boolean;
  isRaw = false;
  private readonly mayBlock: boolean;
  private assumedColumns = 0;

  constructor(fd: number) {
    super();
    const stats = fstatSync(fd);
    this.mayBlock = !stats.isFIFO() && !stats.isSocket();
    this.isTTY = native.terminalSize(fd, size) === 0;
    this.attach(fd);
  }

  get columns(): number {
    return this.measure()[0] || this.assumedColumns;
  }

  set columns(columns: number) {
    this.assumedColumns = columns;
  }

  get rows(): number {
    return this.measure()[1];
  }

  setRawMode(isRaw: boolean): this {
    checked(native.terminalSetRaw(isRaw), 'tcsetattr');
    this.isRaw = isRaw;
    return this;
  }

  /** Its number must not pass to another file. */
  protected override closeDescriptor(): void {}

  protected override writeSome(bytes: Uint8Array): number {
    return this.mayBlock ? native.write(this.fd, bytes) : super.writeSome(bytes);
  }

  /** The log goes on once a full disk has room again. */
  protected override onWriteError(error: Error): void {
    this.dropUnsent(error);
  }

  private measure(): Int32Array {
    native.terminalSize(this.fd, size.fill(0));
    return size;
  }
}
