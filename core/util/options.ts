/** Declarations of UCI options and command arguments: a type, a default and a line of help. */
import { UsageError } from './errors.ts';
import { didYouMean } from './suggest.ts';

const MAX_LIST_ITEMS = 1024;

export interface ValueType<T> {
  /** For the reference: "number from 1 to 10". */
  readonly name: string;
  /** All the values, where they are few. For completion. */
  readonly choices?: readonly string[];
  /** Throws a UsageError. The result must be plain data, since configs are compared as JSON. */
  parse(text: string): T;
}

export interface Option<T = unknown> {
  readonly type: ValueType<unknown>;
  readonly help: string;
  readonly form: 'single' | 'required' | 'list';
  /** A list that may not be empty. */
  readonly needsItem?: boolean;
  readonly maxItems?: number;
  readonly defaults: readonly string[];
  /** Never set: it only carries `T` for type inference. */
  readonly value?: T;
}

export type Options = Readonly<Record<string, Option>>;

export type Values<Declared extends Options> = {
  readonly [Name in keyof Declared]: Declared[Name] extends Option<infer T> ? T : never;
};

export function option<T>(type: ValueType<T>, fallback: string, help: string): Option<T> {
  return { type, help, form: 'single', defaults: [fallback] };
}

export function optional<T>(type: ValueType<T>, help: string): Option<T | null> {
  return { type, help, form: 'single', defaults: [] };
}

export function required<T>(type: ValueType<T>, help: string): Option<T> {
  return { type, help, form: 'required', defaults: [] };
}

export function list<T>(
  type: ValueType<T>,
  defaults: readonly string[],
  help: string,
): Option<readonly T[]> {
  return { type, help, form: 'list', defaults };
}

export function requiredList<T>(type: ValueType<T>, help: string): Option<readonly T[]> {
  return { ...list(type, [], help), needsItem: true };
}

export function atMost<T>(maxItems: number, declared: Option<readonly T[]>): Option<readonly T[]> {
  return { ...declared, maxItems, help: `${declared.help} Up to ${maxItems}.` };
}

/** Reads declared values. `item` tells `onError` which of the given texts is at fault. */
export function readValues<Declared extends Options>(
  declared: Declared,
  given: ReadonlyMap<string, readonly string[]>,
  onError: (message: string, name: string, item: number) => void,
): Values<Declared> {
  for (const name of given.keys()) {
    if (Object.hasOwn(declared, name)) continue;
    const known = Object.keys(declared);
    const hint = didYouMean(name, known) || ` Known: ${known.join(', ') || 'none'}.`;
    onError(`unknown option "${name}".${hint}`, name, 0);
  }
  const entries = Object.entries(declared).map(([name, declaration]) => {
    const { type, form, needsItem, maxItems = MAX_LIST_ITEMS, defaults, help } = declaration;
    const texts = given.get(name) ?? defaults;
    if ((form === 'required' || needsItem) && texts.length === 0) {
      onError(`"${name}" is missing. ${help}`, name, 0);
    }
    if (form !== 'list' && texts.length > 1) {
      onError(`"${name}" takes one value, not a list.`, name, 1);
    }
    if (texts.length > maxItems) {
      onError(`"${name}" takes at most ${maxItems} values.`, name, 0);
    }

    const values = texts.map((text, item) => {
      try {
        return type.parse(text);
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        onError(`${name}: ${error.message}${describeOddCharacters(text)}`, name, item);
        return null;
      }
    });
    return [name, form === 'list' ? values : (values[0] ?? null)];
  });
  return Object.fromEntries(entries) as Values<Declared>;
}

/** What word processors and web pages slip into pasted text. */
function describeOddCharacters(text: string): string {
  if (/[\u2018-\u201f]/.test(text)) return " (it holds curly quotes; use straight ones: ')";
  if (/[\u00a0\u2007\u202f]/.test(text)) return ' (it holds a no-break space)';
  if (/[\u2000-\u200f\u2060\ufeff]/.test(text)) return ' (it holds an invisible character)';
  return text === text.trim() ? '' : ' (it begins or ends with a space)';
}

const TRUE_WORDS = ['1', 'on', 'true', 'yes', 'enabled'];
const FALSE_WORDS = ['0', 'off', 'false', 'no', 'disabled'];

function text(maxLength: number): ValueType<string> {
  return {
    name: 'text',
    parse(value) {
      if (value.length > maxLength) {
        throw new UsageError(`it is longer than ${maxLength} characters`);
      }
      return value;
    },
  };
}

function numeric(kind: string, pattern: RegExp, min: number, max: number): ValueType<number> {
  const name = `${kind} from ${min} to ${max}`;
  return {
    name,
    parse(value) {
      const number = Number(value);
      if (pattern.test(value) && number >= min && number <= max) return number;
      throw new UsageError(`"${value}" is not a ${name}`);
    },
  };
}

function matching(name: string, pattern: RegExp, example?: string): ValueType<string> {
  return {
    name,
    parse(value) {
      if (pattern.test(value)) return value;
      const hint = example === undefined ? '' : `, such as ${example}`;
      throw new UsageError(`"${value.slice(0, 40)}" is not a ${name}${hint}`);
    },
  };
}

export const basicTypes = {
  text,
  matching,
  integer: (min: number, max: number): ValueType<number> =>
    numeric('whole number', /^\d+$/, min, max),
  number: (min: number, max: number): ValueType<number> =>
    numeric('number', /^(\d+\.?\d*|\.\d+)$/, min, max),
  boolean: {
    name: '0 or 1',
    parse(value: string): boolean {
      const word = value.toLowerCase();
      if (TRUE_WORDS.includes(word) || FALSE_WORDS.includes(word)) return TRUE_WORDS.includes(word);
      throw new UsageError(`"${value}" is neither 1 (on) nor 0 (off)`);
    },
  },
  oneOf: <const Word extends string>(...words: readonly Word[]): ValueType<Word> => ({
    name: words.join(', '),
    choices: words,
    parse(value) {
      if (words.includes(value as Word)) return value as Word;
      throw new UsageError(
        `"${value}" is not one of ${words.join(', ')}.${didYouMean(value, words)}`,
      );
    },
  }),
  path: { ...text(4096), name: 'path' },
  device: {
    name: 'interface name',
    parse(value: string): string {
      if (/^\w[\w.-]{0,14}$/.test(value)) return value;
      throw new UsageError(
        `"${value}" is not an interface name: up to 15 letters, digits, "_", "." and "-"`,
      );
    },
  },
};
