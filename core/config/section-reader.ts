import type { UciSection } from './uci/index.ts';
import { option, readValues, basicTypes, type Options, type Values } from '../util/options.ts';

export interface Problem {
  readonly line: number;
  readonly message: string;
  /** Set if only this plugin is kept from starting, and the rest of the config can run. */
  readonly plugin?: string;
}

/** Reads sections by their declarations, and gathers every problem rather than stop at the first. */
export class SectionReader {
  readonly problems: Problem[] = [];
  /** What is valid, but probably not what was meant. */
  readonly warnings: Problem[] = [];

  addProblem(line: number, message: string): void {
    this.problems.push({ line, message });
  }

  isEnabled(section: UciSection): boolean {
    const declared = { enabled: option(basicTypes.boolean, '1', '') };
    return this.read(declared, section, (name) => name === 'enabled').enabled;
  }

  /** With no section, gives the defaults. */
  read<Declared extends Options>(
    declared: Declared,
    section: UciSection | undefined,
    isWanted = (name: string) => name !== 'enabled',
  ): Values<Declared> {
    const given = new Map<string, readonly string[]>();
    for (const [name, { value }] of section?.options ?? []) {
      if (isWanted(name)) given.set(name, typeof value === 'string' ? [value] : value);
    }
    return readValues(declared, given, (message, name, item) => {
      const written = section?.options.get(name);
      this.addProblem(written?.itemLines[item] ?? written?.line ?? section?.line ?? 1, message);
    });
  }
}
