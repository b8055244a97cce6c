/**
 * Shares a table's slots among clients. A client may hold at most `factor` times the slots still
 * free, so that one alone gets much of the table and yet leaves room for the next.
 */
export class Quota {
  private readonly held = new Map<string, number>();

  constructor(
    private free: number,
    private readonly factor = 1,
  ) {}

  take(client: string): boolean {
    const held = this.held.get(client) ?? 0;
    if (held >= this.factor * this.free) return false;
    this.held.set(client, held + 1);
    this.free--;
    return true;
  }

  release(client: string): void {
    const held = this.held.get(client) ?? 0;
    if (held > 1) this.held.set(client, held - 1);
    else this.held.delete(client);
    this.free++;
  }

  /** Holds a slot while the task runs. Undefined if the client's quota is used up. */
  run<T>(client: string, task: () => Promise<T>): Promise<T> | undefined {
    return this.take(client) ? task().finally(() => this.release(client)) : undefined;
  }
}
