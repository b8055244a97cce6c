const MAX_FOUND = 256;
const MAX_FOUND_BYTES = 256 << 10;

/** The results for a sandboxed plugin: all of them, or as many as fit, drawn at random. */
export class ResultSample {
  /** Says why results were left out, if any were. */
  incomplete?: string;
  private readonly kept: { text: string; bytes: number; rank: number }[] = [];
  private bytes = 0;

  constructor(private readonly source: { random(): number }) {}

  get texts(): string[] {
    return this.kept.map(({ text }) => text);
  }

  add(text: string, bytes: number): void {
    const { kept } = this;
    kept.push({ text, bytes, rank: this.source.random() });
    this.bytes += bytes;
    while (kept.length > MAX_FOUND || this.bytes > MAX_FOUND_BYTES) {
      const last = kept.reduce((a, b) => (a.rank > b.rank ? a : b));
      kept.splice(kept.indexOf(last), 1);
      this.bytes -= last.bytes;
      this.incomplete = `a plugin is given at most ${MAX_FOUND} results, and ${MAX_FOUND_BYTES >> 10} KiB`;
    }
  }
}
