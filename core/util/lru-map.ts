/** A Map with a limit: past it, the entry that was set or touched longest ago makes room. */
export class LruMap<Key, Value> extends Map<Key, Value> {
  constructor(
    private readonly limit: number,
    private readonly onEvict?: (value: Value, key: Key) => void,
  ) {
    super();
  }

  /** The entry becomes the newest, whether or not its key was there. */
  override set(key: Key, value: Value): this {
    this.delete(key);
    super.set(key, value);
    if (this.size > this.limit) {
      const [[oldestKey, oldest]] = this;
      this.delete(oldestKey);
      this.onEvict?.(oldest, oldestKey);
    }
    return this;
  }

  /** As `get`, but the entry becomes the newest. */
  touch(key: Key): Value | undefined {
    const value = this.get(key);
    if (value !== undefined) this.set(key, value);
    return value;
  }
}
