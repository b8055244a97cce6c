/** A gateway's count of seconds since it last lost its mappings. */
export class Epoch {
  private seenAt: number;

  constructor(
    private readonly now: () => number,
    private seconds: number,
  ) {
    this.seenAt = now();
  }

  /** Whether the new epoch time has kept pace with this node's clock (RFC 6887, section 8.5). */
  advanceTo(seconds: number): boolean {
    const clientDelta = (this.now() - this.seenAt) / 1000;
    const serverDelta = seconds - this.seconds;
    this.seenAt = this.now();
    this.seconds = seconds;
    const lags = (one: number, other: number): boolean => one + 2 < other - other / 16;
    return serverDelta >= -1 && !lags(clientDelta, serverDelta) && !lags(serverDelta, clientDelta);
  }
}
