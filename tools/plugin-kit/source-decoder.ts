/** Decodes a plugin's sources for esbuild, which by itself takes any bytes for UTF-8. */
import { readFileSync } from 'node:fs';
import type * as Esbuild from 'esbuild';
import {
  UsageError,
  decodeKeepingStrayBytes,
  messageOf,
  refuseStrayBytes,
} from '../../core/index.ts';

export class SourceDecoder {
  /** One message for each file that is not valid UTF-8. */
  private readonly problems: string[] = [];

  readonly plugin: Esbuild.Plugin = {
    name: 'decode',
    setup: (build) =>
      build.onLoad({ filter: /\.([cm]?[jt]sx?|json|txt)$/, namespace: 'file' }, ({ path }) => ({
        contents: this.decode(path),
        loader: 'default',
      })),
  };

  get strayBytes(): UsageError | undefined {
    return this.problems.length > 0 ? new UsageError(this.problems.sort().join('\n')) : undefined;
  }

  /** Stray bytes do no harm in a comment. Anywhere else, they reach the code as U+FFFD. */
  refuseGarbled(code: string): void {
    const error = this.strayBytes;
    if (error && /\\ufffd|\ufffd/i.test(code)) throw error;
  }

  private decode(path: string): string {
    let text = '';
    try {
      text = decodeKeepingStrayBytes(readFileSync(path)).text;
      refuseStrayBytes(text);
    } catch (error) {
      this.problems.push(`cannot read ${path}: ${messageOf(error)}`);
      if (text === '') throw error;
    }
    return text;
  }
}
