import { parseArgs } from 'node:util';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';

export interface PlainCall {
  readonly command: string;
  readonly configPath: string;
  readonly json: boolean;
  readonly init: boolean;
  readonly user: string | null;
}

/**
 * Parses a one-word command that has only these flags, so that `status` starts quickly and the
 * daemon need not load the full parser. Returns undefined for all else, which parser.ts handles.
 */
export function parsePlainCall(argv: readonly string[]): PlainCall | undefined {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
  const options = { config: text, json: flag, init: flag, user: text };
  try {
    const { values, positionals } = parseArgs({ args: [...argv], options, allowPositionals: true });
    const { config: configPath = DEFAULT_CONFIG, json = false, init = false, user = null } = values;
    const [command, ...more] = positionals;
    const hasForeignFlags = command === 'run' ? json : init || user !== null;
    return more.length > 0 || hasForeignFlags
      ? undefined
      : { command, configPath, json, init, user };
  } catch {
    return undefined;
  }
}

/** Finds --config before the full parse, since plugins in that config add commands. */
export function configPathIn(argv: readonly string[]): string {
  const options = { config: { type: 'string' } } as const;
  const { config } = parseArgs({ args: [...argv], options, strict: false }).values;
  return typeof config === 'string' ? config : DEFAULT_CONFIG;
}
