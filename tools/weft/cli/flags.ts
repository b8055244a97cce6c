/** Separates flags from positional arguments. No value is ever altered. */
import { types, type Options } from '../../../core/index.ts';

const NEGATIVE_NUMBER = /^-(\d+(\.\d+)?|\.\d+)$/;

export interface ScannedArgs {
  readonly positionals: string[];
  readonly flags: Map<string, string[]>;
  readonly problems: string[];
}

/**
 * `--force true` gives the switch a value, unless the line would then have fewer than
 * `neededPositionals`: in `config set tun.enabled --json true`, the word is the option's.
 */
export function scanArgs(
  argv: readonly string[],
  declared: Options,
  neededPositionals: number,
): ScannedArgs {
  const scanned = scan(argv, declared, true);
  return scanned.positionals.length < neededPositionals ? scan(argv, declared, false) : scanned;
}

function scan(argv: readonly string[], declared: Options, switchesTakeWords: boolean): ScannedArgs {
  const scanned: ScannedArgs = { positionals: [], flags: new Map(), problems: [] };
  const { positionals, flags, problems } = scanned;
  const isDeclared = (name: string): boolean => Object.hasOwn(declared, name);
  const isSwitch = (name: string): boolean =>
    isDeclared(name) && declared[name].type === types.boolean;

  const rest = [...argv];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === '--') {
      positionals.push(...rest.splice(0));
      continue;
    }
    if (!word.startsWith('-') || word === '-' || NEGATIVE_NUMBER.test(word)) {
      positionals.push(word);
      continue;
    }

    const match = /^--([^=]+)(?:=(.*))?$/s.exec(word);
    const name = match?.[1] ?? word;
    const attached = match?.at(2);
    if (word === '-h') {
      flags.set('h', ['true']);
    } else if (isSwitch(name)) {
      const takesWord = switchesTakeWords && ['true', 'false'].includes(rest[0]);
      flags.set(name, [attached ?? (takesWord ? rest.shift()! : 'true')]);
    } else if (name.startsWith('no-') && isSwitch(name.slice(3)) && attached === undefined) {
      flags.set(name.slice(3), ['false']);
    } else if (!isDeclared(name)) {
      problems.push(unknownArgument(name));
    } else if (attached === undefined && (rest.length === 0 || rest[0].startsWith('--'))) {
      problems.push(`--${name} needs a value. One that begins with "--" goes as --${name}=VALUE.`);
    } else {
      flags.set(name, [...(flags.get(name) ?? []), attached ?? rest.shift()!]);
    }
  }
  return scanned;
}

export function unknownArgument(name: string): string {
  return `Unknown argument: ${name}. A value that begins with "-" goes after "--".`;
}
