const KIND_MASK = 0o170000;

export class Stats {
  /** A call fills these, in the order of targets/native/quickjs/files.c, and `new` reads them. */
  static readonly fields = new Float64Array(9);

  readonly dev = Stats.fields[0];
  readonly ino = Stats.fields[1];
  readonly mode = Stats.fields[2];
  readonly nlink = Stats.fields[3];
  readonly uid = Stats.fields[4];
  readonly gid = Stats.fields[5];
  readonly size = Stats.fields[6];
  readonly mtimeMs = Stats.fields[7];
  readonly ctimeMs = Stats.fields[8];

  isFIFO(): boolean {
    return (this.mode & KIND_MASK) === 0o010000;
  }

  isCharacterDevice(): boolean {
    return (this.mode & KIND_MASK) === 0o020000;
  }

  isDirectory(): boolean {
    return (this.mode & KIND_MASK) === 0o040000;
  }

  isFile(): boolean {
    return (this.mode & KIND_MASK) === 0o100000;
  }

  isSymbolicLink(): boolean {
    return (this.mode & KIND_MASK) === 0o120000;
  }

  isSocket(): boolean {
    return (this.mode & KIND_MASK) === 0o140000;
  }
}
