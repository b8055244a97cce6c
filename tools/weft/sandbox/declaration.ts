/** A sandboxed plugin's manifest.json, and the kernel's manifest that follows from it. */
import * as v from 'valibot';
import {
  PLUGIN_API_VERSION,
  UsageError,
  field,
  list,
  messageOf,
  option,
  optional,
  required,
  types,
  type Command,
  type Manifest,
  type Option,
  type Options,
  type Services,
} from '../../../core/index.ts';
import { parseJson } from '../../../targets/linux/files/text-file.ts';

export const CAPABILITIES = [
  'log',
  'timers',
  'storage',
  'events',
  'messages',
  'channels',
  'dht',
  'regex',
  'routes',
] as const;
export const PLUGIN_NAME = /^[a-z][a-z\d]{1,15}$/;

const SERVICES: Partial<Record<string, keyof Services>> = {
  channels: 'channel',
  dht: 'dht',
  regex: 'regex',
  routes: 'costs',
};
const TYPES = {
  text: types.text(4096),
  integer: types.integer(0, 2 ** 31),
  boolean: types.boolean,
  address: types.node,
  key: types.member,
};
/** UCI, the sandbox and the command line use these option names themselves. */
const RESERVED = ['enabled', 'grant', 'memory', 'config', 'json', 'help', 'version'];

const Line = v.pipe(field.text(200), v.regex(/^\P{C}*$/u, 'it must be one line of plain text'));

function table<const Item extends v.GenericSchema>(
  item: Item,
): v.GenericSchema<unknown, Record<string, v.InferOutput<Item>>> {
  const name = v.pipe(
    v.string(),
    v.regex(/^[a-z][a-z\d_]{0,31}$/, 'a name is up to 32 lower-case letters, digits and "_"'),
    v.check((text) => !RESERVED.includes(text), 'that name is reserved'),
  );
  return v.optional(v.pipe(v.record(name, item), v.maxEntries(32)), {});
}

const OptionDeclaration = v.strictObject({
  type: v.picklist(Object.keys(TYPES) as (keyof typeof TYPES)[]),
  help: Line,
  default: v.optional(v.union([Line, v.number(), v.boolean()])),
  required: v.optional(v.boolean()),
  list: v.optional(v.boolean()),
});

const Declaration = v.strictObject({
  name: v.pipe(
    v.string(),
    v.regex(PLUGIN_NAME, 'it must be 2 to 16 lower-case letters and digits'),
  ),
  api: v.pipe(v.number(), v.maxValue(PLUGIN_API_VERSION, 'it needs a later Weft')),
  summary: Line,
  capabilities: v.optional(v.array(v.picklist(CAPABILITIES)), []),
  options: table(OptionDeclaration),
  commands: table(v.strictObject({ summary: Line, args: table(OptionDeclaration) })),
});
export type Declaration = v.InferOutput<typeof Declaration>;

export function readDeclaration(json: string): Declaration {
  try {
    // Earlier versions left the byte-order mark in the package.
    const result = v.safeParse(Declaration, parseJson(json.replace(/^\ufeff/, '')));
    if (!result.success) {
      throw new Error(`${v.getDotPath(result.issues[0]) ?? 'all'}: ${result.issues[0].message}`);
    }
    manifestOf(result.output);
    return result.output;
  } catch (error) {
    throw new UsageError(`its manifest is wrong: ${messageOf(error)}`);
  }
}

export function manifestOf(declaration: Declaration): Manifest {
  const { name, api, summary, capabilities, options, commands } = declaration;
  const commandOf = ([word, command]: [string, Declaration['commands'][string]]): Command => ({
    name: `${name} ${word}`,
    summary: command.summary,
    args: optionsOf(command.args),
    show: (result) =>
      typeof result === 'string' ? result : result === null ? '' : JSON.stringify(result, null, 2),
  });
  return {
    name,
    api,
    summary,
    // For the sandbox's own use; the plugin gets only what is granted.
    capabilities: ['links', 'mesh', 'messages', 'state', 'crypto', 'names'],
    requires: capabilities.flatMap((capability) => SERVICES[capability] ?? []),
    commands: Object.entries(commands).map(commandOf),
    check({ options: { grant } }: { options: { grant: string[] } }, { warn }) {
      const withheld = capabilities.filter((one) => !grant.includes(one)).join(', ');
      if (withheld) warn(`plugin "${name}" fails if it uses what is not granted: ${withheld}.`);
    },
    options: {
      ...optionsOf(options),
      grant: list(types.oneOf(...CAPABILITIES), [], 'What the plugin may use.'),
      memory: option(types.integer(16, 256), '16', 'MiB for QuickJS, of which it takes 6 itself.'),
    },
  };
}

function optionsOf(declarations: Declaration['options']): Options {
  return Object.fromEntries(
    Object.entries(declarations).map(([name, declared]) => [name, optionOf(declared)]),
  );
}

function optionOf(declared: v.InferOutput<typeof OptionDeclaration>): Option {
  const type: Option['type'] = TYPES[declared.type];
  const fallback = declared.default?.toString();
  if (fallback !== undefined) type.parse(fallback);
  if (declared.list) {
    return {
      ...list(type, fallback === undefined ? [] : [fallback], declared.help),
      needsItem: declared.required,
    };
  }
  if (fallback !== undefined) return option(type, fallback, declared.help);
  return (declared.required ? required : optional)(type, declared.help);
}
