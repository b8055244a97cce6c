/** The service "regex". Whatever a plugin starts through it ends when that plugin stops. */
import type { Cancel, NodeId, StreamingTask } from '../../core/index.ts';

export interface Announcement {
  /**
   * Resolves when every block has been put once. A pattern that takes over a few milliseconds is
   * compiled in the background: it matches nothing until then, and this rejects if it is refused.
   */
  readonly published: Promise<void>;
  readonly withdraw: Cancel;
  matches(text: string): boolean;
}

export interface SearchOptions {
  readonly timeoutMs?: number;
  /** "found" keeps looking until there is a provider. The default ends after one whole search. */
  readonly until?: 'answered' | 'found';
}

/** Each method throws a UsageError at input that is malformed or past a limit. */
export interface Regex {
  announce(pattern: string): Announcement;
  /**
   * Reports, once each, the nodes that confirm that one of their patterns matches the whole text.
   * If some may have been missed, the result's `incomplete` says why.
   */
  search(
    text: string,
    options: SearchOptions,
    onProvider: (address: string, id: NodeId) => void,
  ): StreamingTask;
  /** From rules like "198.51.100.0/24:80-443" and ":!25". */
  policyPattern(rules: readonly string[]): string;
  /** The text to search for, to find an exit whose policy allows this destination. */
  destinationText(address: string, port: number): string;
}

declare module '../../core/index.ts' {
  interface Services {
    regex: Regex;
  }
}
