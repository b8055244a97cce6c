/** Reads a plugin's sections by the declarations in its manifest. */
import type { ConfigReport, IsNodeKey, Manifest, PluginConfig } from '../kernel/manifest.ts';
import type { Options, Values } from '../util/options.ts';
import { SectionReader } from './section-reader.ts';
import type { UciFile, UciSection } from './uci/index.ts';

export function readPlugin(
  reader: SectionReader,
  manifest: Manifest,
  own: UciSection | undefined,
  ofType: (type: string) => UciSection[],
  isNodeKey: IsNodeKey,
): PluginConfig {
  const { name, revision, whenOnlyDialling } = manifest;
  const problemsBefore = reader.problems.length;
  const lines = new Map<object | undefined, number>();
  const options = { ...reader.read(manifest.options ?? {}, own), ...(!own && whenOnlyDialling) };
  const sections: Record<string, Values<Options>[]> = {};
  for (const [type, declared] of Object.entries(manifest.sections ?? {})) {
    sections[type] = ofType(type).map((section) => {
      const values = reader.read(declared.options, section);
      lines.set(values, section.line);
      return values;
    });
  }
  const settings = { options, sections };

  let error: string | undefined;
  if (reader.problems.length === problemsBefore) {
    const lineOf = (section?: object): number => lines.get(section) ?? own?.line ?? 1;
    const report: ConfigReport = {
      error(message, section) {
        error ??= message;
        reader.problems.push({ line: lineOf(section), message, plugin: name });
      },
      warn: (message, section) => reader.warnings.push({ line: lineOf(section), message }),
    };
    manifest.check?.(settings as never, report, isNodeKey);
  }
  return { name, ...(revision && { revision }), ...(error && { error }), ...settings };
}

export function pluginSection(file: UciFile, name: string): UciSection | undefined {
  return file.sections.find((section) => section.type === 'plugin' && section.name === name);
}

export function isPluginEnabled(file: UciFile, manifest: Manifest): boolean {
  const section = pluginSection(file, manifest.name);
  if (section) return new SectionReader().isEnabled(section);
  if (manifest.runsByDefault) return true;
  return file.sections.some(
    (other) => impliesPlugin(other, manifest) && new SectionReader().isEnabled(other),
  );
}

/** A plugin is implied by a section of a type that it declares, or a peer address that it dials. */
function impliesPlugin({ type, options }: UciSection, manifest: Manifest): boolean {
  const { sections = {}, dials = [], whenOnlyDialling } = manifest;
  if (type !== 'peer' || !whenOnlyDialling) return Object.hasOwn(sections, type);
  const addresses = [options.get('address')?.value ?? []].flat();
  return addresses.some((address) => dials.some(({ prefix }) => address.startsWith(prefix)));
}
