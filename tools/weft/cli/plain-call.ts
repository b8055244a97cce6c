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
 * A command of one word, with no flags but these. It spares a status command the whole program's time, and the
 * daemon its memory. Undefined for anything else, which parser.ts then takes.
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

/** Before the commands are known, since the config's plugins add some. */
export function configPathIn(argv: readonly string[]): string {
  const options = { config: { type: 'string' } } as const;
  const { config } = parseArgs({ args: [...argv], options, strict: false }).values;
  return typeof config === 'string' ? config : DEFAULT_CONFIG;
}
