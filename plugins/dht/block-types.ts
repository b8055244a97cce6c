/** The block types that this node knows, and their verdicts. */
import { equalBytes, type Scope } from '../../core/index.ts';
import type { Block, BlockType, Verdict } from './api.ts';
import { DHT_KEY_BYTES, MAX_DATA_BYTES, MAX_QUERY_BYTES, MAX_TYPE_LENGTH } from './limits.ts';

export class BlockTypes {
  private readonly types = new Map<string, { type: BlockType; scope: Scope }>();

  add(scope: Scope, type: BlockType): void {
    if (this.types.has(type.name)) throw new Error(`block type "${type.name}" is taken`);
    if (type.name.length > MAX_TYPE_LENGTH) {
      throw new Error(`a block type's name is at most ${MAX_TYPE_LENGTH} long`);
    }
    this.types.set(type.name, { type, scope });
    scope.defer(() => this.types.delete(type.name));
  }

  has(name: string): boolean {
    return this.types.has(name);
  }

  /** Returns undefined for a valid block. */
  blockError({ type: name, key, data }: Block): 'invalid' | 'unknown-type' | undefined {
    if (!this.has(name)) return 'unknown-type';
    if (key.length !== DHT_KEY_BYTES || data.length > MAX_DATA_BYTES) return 'invalid';
    const isValid = this.callType(name, (type) => {
      const derived = type.keyOf ? type.keyOf(data) : key;
      return (
        derived !== undefined && equalBytes(derived, key) && (type.isValid?.(key, data) ?? true)
      );
    });
    return isValid ? undefined : 'invalid';
  }

  /** Returns undefined for a valid query. */
  queryError(name: string, query: Uint8Array): 'bad-query' | 'unknown-type' | undefined {
    if (!this.has(name)) return 'unknown-type';
    const isValid = this.callType(name, (type) => type.isValidQuery?.(query) ?? query.length === 0);
    return isValid && query.length <= MAX_QUERY_BYTES ? undefined : 'bad-query';
  }

  /** The block must have been validated. */
  judge({ type: name, data }: Block, query: Uint8Array): Verdict {
    return this.callType(name, (type) => type.judge?.(data, query) ?? 'more') ?? 'unknown-type';
  }

  supersedes(name: string, data: Uint8Array, other: Uint8Array): boolean {
    return this.callType(name, (type) => type.supersedes?.(data, other)) ?? false;
  }

  /** A type that throws fails the plugin that added it, not this one. */
  private callType<T>(name: string, call: (type: BlockType) => T): T | undefined {
    const entry = this.types.get(name);
    return entry?.scope.guard(call)(entry.type);
  }
}
