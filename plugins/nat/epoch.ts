/** A gateway's count of seconds since it last lost its mappings. */
export class Epoch {
  private seenAt: number;

  constructor(
    private readonly now: () => number,
    private seconds: number,
  ) {
    this.seenAt = now();
  }

  /** Whether a new reading is as far on as this node's own clock (RFC 6887, section 8.5). */
  advanceTo(seconds: number): boolean {
    const own = (this.now() - this.seenAt) / 1000;
    const theirs = seconds - this.seconds;
    this.seenAt = this.now();
    this.seconds = seconds;
    return theirs >= -1 && own + 2 >= theirs - theirs / 16 && theirs + 2 >= own - own / 16;
  }
}
