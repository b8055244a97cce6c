import { addSection, parseUci } from '../../core/index.ts';

export type Settings = Record<string, string | string[]>;

/** One section of a config file, as text. */
export function section(type: string, name: string | null, options: Settings = {}): string {
  return addSection(parseUci(''), type, name, Object.entries(options)).text;
}
