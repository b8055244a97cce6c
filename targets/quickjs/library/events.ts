type Listener = (...args: never[]) => unknown;

export class EventEmitter {
  private readonly byEvent = new Map<string, readonly Listener[]>();

  listeners(event: string): readonly Listener[] {
    return this.byEvent.get(event) ?? [];
  }

  on(event: string, listener: Listener): this {
    this.byEvent.set(event, [...this.listeners(event), listener]);
    return this;
  }

  prependListener(event: string, listener: Listener): this {
    this.byEvent.set(event, [listener, ...this.listeners(event)]);
    return this;
  }

  off(event: string, listener: Listener): this {
    const others = this.listeners(event).filter((one) => one !== listener);
    this.byEvent.set(event, others);
    return this;
  }

  removeAllListeners(event: string): this {
    this.byEvent.delete(event);
    return this;
  }

  /** An error that nobody listens for is thrown. */
  emit(event: string, ...args: unknown[]): void {
    const listeners = this.listeners(event);
    if (event === 'error' && listeners.length === 0) throw args[0];
    for (const listener of listeners) listener(...(args as never[]));
  }
}

/** Resolves with the event's arguments, or rejects with an error that comes first. */
export function once(emitter: EventEmitter, event: string): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    const succeed = (...args: unknown[]): void => {
      emitter.off(event, succeed).off('error', reject);
      resolve(args);
    };
    emitter.on(event, succeed).on('error', reject);
  });
}
