interface Parsing {
  readonly args: readonly string[];
  readonly options: Readonly<Record<string, { readonly type: 'string' | 'boolean' }>>;
  readonly strict?: boolean;
}

interface Parsed {
  values: Record<string, string | boolean>;
  positionals: string[];
}

/** Knows long options only. */
export function parseArgs({ args, options, strict = true }: Parsing): Parsed {
  const parsed: Parsed = { values: {}, positionals: [] };
  const rest = [...args];
  for (let word = rest.shift(); word !== undefined && word !== '--'; word = rest.shift()) {
    if (!looksLikeOption(word)) {
      parsed.positionals.push(word);
      continue;
    }
    const [, name = '', attached] = /^--([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const type = Object.hasOwn(options, name) ? options[name].type : undefined;
    const following = type === 'string' && attached === undefined ? rest.shift() : undefined;
    const value = attached ?? following ?? true;
    if (strict && (typeof value !== type || looksLikeOption(following ?? ''))) {
      throw new TypeError(`cannot parse ${word}`);
    }
    if (type) parsed.values[name] = value;
  }
  parsed.positionals.push(...rest);
  return parsed;
}

function looksLikeOption(word: string): boolean {
  return word.length > 1 && word.startsWith('-');
}

/** Knows %s and %d only. */
export function format(template: string, ...values: unknown[]): string {
  return template.replace(/%[sd]/g, (mark) => (values.length > 0 ? String(values.shift()) : mark));
}
