/** Reading and editing the config file. Paths are as for `uci`: SECTION or SECTION.OPTION. */
import {
  ConfigError,
  UsageError,
  addListItem,
  addSection,
  deleteListItem,
  deleteOption,
  deleteSection,
  didYouMean,
  dumpUci,
  findSection,
  isPluginEnabled,
  list,
  optional,
  required,
  selectorOf,
  setOption,
  types,
  type UciFile,
  type UciSection,
} from '../../../core/index.ts';
import { checkStart } from '../daemon/start-check.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { declaredOptions, showSections, type DumpedSection } from '../cli/config-view.ts';
import { defineLocalCommand } from '../cli/local-command.ts';

const anyText = types.text(65_536);
const pathArg = required(
  anyText,
  'SECTION or SECTION.OPTION. A section is a name, or like @peer[0].',
);

export const SAVED = 'Saved. `weft reload` applies it.';

function parsePath(path: string): { selector: string; option?: string } {
  const [selector, option, ...rest] = path.split('.');
  if (rest.length > 0 || selector === '' || path.includes('=')) {
    throw new UsageError('a path is SECTION or SECTION.OPTION, and a value follows after a space');
  }
  return { selector, option };
}

/** The node and the plugins have settings even where the file has no section for them. */
function impliedType(selector: string): string | undefined {
  if (selector === 'node') return 'node';
  return MANIFESTS.some(({ name }) => name === selector) ? 'plugin' : undefined;
}

function sectionAt(file: UciFile, selector: string): UciSection | undefined {
  return (
    findSection(file, selector) ?? (selector === 'node' ? findSection(file, '@node[0]') : undefined)
  );
}

function mustFind(file: UciFile, selector: string): UciSection {
  const section = sectionAt(file, selector);
  if (section) return section;
  const known = file.sections.map((other) => selectorOf(file, other));
  throw new UsageError(
    `there is no section "${selector}".${didYouMean(selector, known) || ' See `weft config dump`.'}`,
  );
}

/** Edits a section, first adding it if it is implied. Adding one must not switch a plugin on. */
export function editSection(
  file: UciFile,
  selector: string,
  edit: (file: UciFile, section: UciSection) => UciFile,
): UciFile {
  const type = impliedType(selector);
  const isOff = MANIFESTS.some((one) => one.name === selector && !isPluginEnabled(file, one));
  const complete =
    type && !sectionAt(file, selector)
      ? addSection(file, type, selector, isOff ? [['enabled', '0']] : [])
      : file;
  return edit(complete, mustFind(complete, selector));
}

export const checkCommand = defineLocalCommand({
  name: 'config check',
  summary: 'Validate the config file',
  args: {},
  async run(_args, { config, warn }) {
    const bytes = config.read();
    const { config: checked, warnings } = config.load(bytes);
    warnings.forEach(warn);
    const problems = await checkStart(config.path, config.parse(bytes), checked);
    if (problems.length > 0) throw new ConfigError(config.path, problems);
    return { file: config.path, valid: true, warnings };
  },
  show: ({ file }: { file: string }) => `${file} is valid.`,
});

export const dumpCommand = defineLocalCommand({
  name: 'config dump',
  summary: 'Parse the file as UCI, without validating options',
  args: {},
  run(_args, { config, warn }) {
    const file = config.parse();
    config.warningsOf(file).forEach(warn);
    return dumpUci(file);
  },
  show: ({ sections }: { sections: DumpedSection[] }) => showSections(sections),
  isVerbatim: true,
});

type ConfigValue = string | readonly string[] | DumpedSection;

export const getCommand = defineLocalCommand({
  name: 'config get',
  summary: 'Show an option, or its default, or a section',
  args: { path: pathArg },
  run({ path }, { config }): ConfigValue {
    const { selector, option } = parsePath(path);
    const file = config.parse();
    const isImplied = option !== undefined && impliedType(selector) && !sectionAt(file, selector);
    const section = isImplied ? undefined : mustFind(file, selector);
    if (option === undefined) return dumpUci(file).sections[file.sections.indexOf(section!)];

    const type = section?.type ?? impliedType(selector)!;
    const declared = declaredOptions(type, section?.name ?? selector);
    const written = section?.options.get(option)?.value;
    if (written !== undefined) return written;
    if (option === 'enabled') {
      const isOn = MANIFESTS.some((one) => one.name === selector && isPluginEnabled(file, one));
      return section || isOn ? '1' : '0';
    }
    if (!Object.hasOwn(declared, option)) {
      throw new UsageError(
        `"${selector}" has no option "${option}".${didYouMean(option, Object.keys(declared))}`,
      );
    }
    const { form, defaults } = declared[option];
    if (form !== 'list' && defaults.length === 0) throw new Error(`${path} is not set`);
    return form === 'list' ? defaults : defaults[0];
  },
  show(got: ConfigValue) {
    if (typeof got === 'string') return got;
    return 'type' in got ? showSections([got]) : got.join('\n');
  },
  isVerbatim: true,
});

export const setCommand = defineLocalCommand({
  name: 'config set',
  summary: 'Set an option; several values make a list',
  args: { path: pathArg, values: list(anyText, [], 'The new value or values.') },
  trailing: 'values',
  async run({ path, values }, { config }) {
    const { selector, option } = parsePath(path);
    if (option === undefined || values.length === 0) {
      throw new UsageError('name an option and a value: weft config set tun.device mesh0');
    }
    await config.edit((whole) =>
      editSection(whole, selector, (file, section) =>
        setOption(file, section, option, valueFor(section, option, values)),
      ),
    );
    return { changed: path };
  },
  show: () => SAVED,
});

function valueFor(
  section: Pick<UciSection, 'type' | 'name'>,
  option: string,
  values: readonly string[],
): string | readonly string[] {
  const { form, defaults } = declaredOptions(section.type, section.name)[option] ?? {};
  // A peer's one address reads best as a plain option.
  const isList = form === 'list' && (section.type !== 'peer' || defaults?.length !== 0);
  return isList || values.length > 1 ? values : values[0];
}

export const addCommand = defineLocalCommand({
  name: 'config add',
  summary: 'Add a section, or values to a list',
  args: {
    path: required(anyText, 'A section type, or SECTION.OPTION for a list.'),
    values: list(anyText, [], 'OPTION=VALUE for the new section, or the values for the list.'),
    name: optional(anyText, "The new section's name."),
  },
  trailing: 'values',
  async run({ path, values, name }, { config }) {
    const { selector, option } = parsePath(path);
    if (option === undefined) {
      const options = groupAssignments(values).map(
        ([key, given]) => [key, valueFor({ type: path, name }, key, given)] as const,
      );
      const file = await config.edit((before) => addSection(before, path, name, options));
      return { changed: selectorOf(file, file.sections[file.sections.length - 1]) };
    }
    if (values.length === 0) throw new UsageError(`give the values to add to ${path}`);
    await config.edit((before) =>
      values.reduce((file, value) => append(file, selector, option, value), before),
    );
    return { changed: path };
  },
  show: ({ changed }: { changed: string }) => `Added to the file: ${changed}\n${SAVED}`,
});

/** If the file does not set the list yet, its defaults are written first, so that they stay. */
function append(whole: UciFile, selector: string, option: string, value: string): UciFile {
  return editSection(whole, selector, (file, section) => {
    if (section.options.has(option)) return addListItem(file, section, option, value);
    const declared = declaredOptions(section.type, section.name)[option];
    return setOption(file, section, option, [...(declared?.defaults ?? []), value]);
  });
}

function groupAssignments(assignments: readonly string[]): [string, string[]][] {
  const groups = new Map<string, string[]>();
  for (const assignment of assignments) {
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(assignment) ?? [];
    if (!key) {
      throw new UsageError(
        "a new section's options are given as OPTION=VALUE, and its name with --name",
      );
    }
    groups.set(key, [...(groups.get(key) ?? []), value]);
  }
  return [...groups];
}

export const deleteCommand = defineLocalCommand({
  name: 'config delete',
  summary: 'Delete a section, an option, or one value of a list',
  args: { path: pathArg, value: optional(anyText, 'The value to take out of a list.') },
  trailing: 'value',
  async run({ path, value }, { config }) {
    const { selector, option } = parsePath(path);
    if (option === undefined && value !== null) {
      throw new UsageError('a value needs SECTION.OPTION');
    }
    await config.edit((file) => {
      const section = mustFind(file, selector);
      if (option === undefined) return deleteSection(file, section);
      const written = section.options.get(option)?.value;
      if (written === undefined) {
        throw new UsageError(
          `${path} is not in the file.${didYouMean(option, section.options.keys())}`,
        );
      }
      if (value === null) return deleteOption(file, section, option);
      if (![written].flat().includes(value)) {
        throw new UsageError(`${path} does not have that value`);
      }
      return deleteListItem(file, section, option, value);
    });
    return { changed: path };
  },
  show: () => SAVED,
});
