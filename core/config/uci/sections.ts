/** Folds a file's statements into sections, and finds them as `uci get` does. */
import type { LogicalLine, Statement, UciFile, UciSection } from './model.ts';

interface Option {
  value: string | string[];
  readonly line: number;
  readonly itemLines: number[];
}

interface Section extends UciSection {
  readonly options: Map<string, Option>;
  readonly statements: Statement[];
}

export function collectSections(lines: readonly LogicalLine[]): UciSection[] {
  const sections: Section[] = [];
  const named = new Map<string, Section>();

  /** A repeated name reopens the earlier section. */
  function open({ key: type, value: name, line }: Statement): Section {
    const earlier = named.get(name);
    if (earlier) return earlier;
    const section: Section = { type, name: name || null, line, options: new Map(), statements: [] };
    sections.push(section);
    if (name !== '') named.set(name, section);
    return section;
  }

  let current: Section | undefined;
  for (const statement of lines.flatMap((line) => line.statements)) {
    if (statement.keyword === 'config') current = open(statement);
    if (current === undefined || statement.keyword === 'package') continue;
    current.statements.push(statement);
    if (statement.keyword === 'option') assign(current.options, statement);
    if (statement.keyword === 'list') append(current.options, statement);
  }
  return sections;
}

/** An empty value does not clear an option; it is ignored. */
function assign(options: Map<string, Option>, { key, value, line }: Statement): void {
  if (value !== '') options.set(key, { value, line, itemLines: [line] });
}

/** An earlier plain option becomes the first item. */
function append(options: Map<string, Option>, { key, value, line }: Statement): void {
  const option: Option = options.get(key) ?? { value: [], line, itemLines: [] };
  if (typeof option.value === 'string') option.value = [option.value];
  option.value.push(value);
  option.itemLines.push(line);
  options.set(key, option);
}

/** By name, or as `@type[index]`: a negative index counts from the end, and no type means any. */
export function findSection(file: UciFile, selector: string): UciSection | undefined {
  const match = /^@(.*)\[(-?\d+)\]$/.exec(selector);
  if (!match) return file.sections.find((section) => section.name === selector);
  const [, type, index] = match;
  return (type === '' ? file.sections : sectionsOfType(file, type)).at(Number(index));
}

export function selectorOf(file: UciFile, section: UciSection): string {
  return section.name ?? `@${section.type}[${sectionsOfType(file, section.type).indexOf(section)}]`;
}

function sectionsOfType(file: UciFile, type: string): UciSection[] {
  return file.sections.filter((section) => section.type === type);
}
