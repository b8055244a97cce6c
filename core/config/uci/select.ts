/** Sections as `uci get` addresses them: by name, or as `@type[index]`. */
import type { UciFile, UciSection } from './model.ts';

/** A negative index counts from the end, and `@[index]` counts sections of every type. */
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
