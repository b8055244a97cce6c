/** No packet passes while a config is checked, so the slow parts are done first, in steps. */
import type { Manifest, Options, Steps, UciFile, ValueType } from '../../../core/index.ts';

/** A type that can do the work of `parse` in steps, and remember the outcome. */
interface SlowType extends ValueType<unknown> {
  prepare(text: string): Steps<void>;
}

export function* prepareChecks(file: UciFile, manifests: readonly Manifest[]): Steps<void> {
  const declarations = new Map<string, Options>(
    manifests.flatMap(({ sections = {} }) =>
      Object.entries(sections).map(([type, { options }]) => [type, options] as const),
    ),
  );
  for (const section of file.sections) {
    for (const [name, { type }] of Object.entries(declarations.get(section.type) ?? {})) {
      if (!isSlow(type)) continue;
      for (const text of [section.options.get(name)?.value ?? []].flat()) yield* type.prepare(text);
    }
  }
}

function isSlow(type: ValueType<unknown>): type is SlowType {
  return 'prepare' in type;
}
