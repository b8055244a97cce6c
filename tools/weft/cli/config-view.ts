/** The section types and options that the config commands know, and how sections are printed. */
import {
  NODE_OPTIONS,
  PASSWORD_OPTIONS,
  peerAddressType,
  peerOptions,
  type Manifest,
  type Options,
  type SectionType,
  type dumpUci,
} from '../../../core/index.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { quoted } from './output.ts';

export type DumpedSection = ReturnType<typeof dumpUci>['sections'][number];

/** Every section type but `plugin`. */
export function sectionTypesOf(manifests: readonly Manifest[]): ReadonlyMap<string, SectionType> {
  return new Map([
    ['node', { summary: 'This node.', options: NODE_OPTIONS }],
    ['password', { summary: 'Lets others peer with this node.', options: PASSWORD_OPTIONS }],
    [
      'peer',
      {
        summary: 'A node that this one dials, and that may dial it with no password.',
        options: peerOptions(peerAddressType(manifests)),
      },
    ],
    ...manifests.flatMap(({ sections }) => Object.entries(sections ?? {})),
  ]);
}

export const SECTION_TYPES = sectionTypesOf(MANIFESTS);

export function declaredOptions(type: string, name: string | null): Options {
  const declaration =
    type === 'plugin'
      ? MANIFESTS.find((manifest) => manifest.name === name)
      : SECTION_TYPES.get(type);
  return declaration?.options ?? {};
}

/** Formats sections as UCI text, without comments. */
export function showSections(sections: readonly DumpedSection[]): string {
  const blocks = sections.map(({ type, name, options }) => [
    name === null ? `config ${type}` : `config ${type} ${quoted(name)}`,
    ...Object.entries(options).flatMap(([key, value]) =>
      typeof value === 'string'
        ? `\toption ${key} ${quoted(value)}`
        : value.map((item) => `\tlist ${key} ${quoted(item)}`),
    ),
  ]);
  return blocks.map((lines) => lines.join('\n')).join('\n\n');
}
