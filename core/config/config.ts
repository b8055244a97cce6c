/** Turns a parsed UCI file into a checked config, by the declarations in the manifests. */
import { UsageError, messageOf } from '../errors.ts';
import { NodeId } from '../identity/identity.ts';
import { parsePublicKey } from '../identity/key-text.ts';
import type { ConfigReport, Manifest } from '../kernel/manifest.ts';
import { startOrder } from '../kernel/start-order.ts';
import type { Crypto } from '../platform.ts';
import type { UciFile, UciSection } from './uci/index.ts';
import { didYouMean } from '../util/suggest.ts';
import type { Options, Values } from './options.ts';
import { readPasswords, readPeers, type PasswordConfig, type PeerConfig } from './peers.ts';
import { SectionReader, type Problem } from './section-reader.ts';
import { NODE_OPTIONS } from './sections.ts';

export type { PeerConfig };

const MAX_PROBLEMS_SHOWN = 20;
const CORE_SECTIONS = ['node', 'plugin', 'peer', 'password'];

export type NodeConfig = Values<typeof NODE_OPTIONS>;

export interface PluginConfig {
  readonly name: string;
  readonly revision?: string;
  /** Why the plugin cannot start with these settings. */
  readonly error?: string;
  readonly options: Values<Options>;
  /** The enabled sections of each type that the plugin declares. */
  readonly sections: Readonly<Record<string, readonly Values<Options>[]>>;
}

export interface Config {
  readonly node: NodeConfig;
  readonly peers: readonly PeerConfig[];
  readonly passwords: readonly PasswordConfig[];
  /** The enabled ones, each after those that it requires. */
  readonly plugins: readonly PluginConfig[];
}

export class ConfigError extends UsageError {
  constructor(
    fileName: string,
    readonly problems: readonly Problem[],
  ) {
    const lines = problems
      .slice(0, MAX_PROBLEMS_SHOWN)
      .map((problem) => formatProblem(fileName, problem));
    if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
    super(lines.join('\n'));
  }
}

export function formatProblem(fileName: string, { line, message }: Problem): string {
  return `${fileName}:${line}: ${message}`;
}

/** As much of the config as could be read, and what is wrong with the rest. */
export function checkConfig(
  file: UciFile,
  manifests: readonly Manifest[],
  crypto: Crypto,
): { config: Config; problems: Problem[]; warnings: Problem[] } {
  const reader = new SectionReader();
  const enabled = file.sections.filter((section) => reader.isEnabled(section));
  const ofType = (type: string): UciSection[] => enabled.filter((section) => section.type === type);
  checkNames(reader, enabled, manifests);

  const config = {
    node: readNode(reader, file),
    peers: readPeers(reader, ofType('peer'), manifests, crypto),
    passwords: readPasswords(reader, ofType('password')),
    plugins: enabledManifests(reader, file, enabled, manifests).map((manifest) =>
      readPlugin(reader, manifest, pluginSection(file, manifest.name), ofType, crypto),
    ),
  };
  const problems = reader.problems.sort((a, b) => a.line - b.line);
  return { config, problems, warnings: reader.warnings };
}

function readPlugin(
  reader: SectionReader,
  manifest: Manifest,
  own: UciSection | undefined,
  ofType: (type: string) => UciSection[],
  crypto: Crypto,
): PluginConfig {
  const { name, revision, whenOnlyDialling } = manifest;
  const problemsBefore = reader.problems.length;
  const lines = new Map<object | undefined, number>();
  const readAll = (type: string, declared: Options): Values<Options>[] =>
    ofType(type).map((section) => {
      const values = reader.read(declared, section);
      lines.set(values, section.line);
      return values;
    });
  const settings = {
    options: { ...reader.read(manifest.options ?? {}, own), ...(!own && whenOnlyDialling) },
    sections: Object.fromEntries(
      Object.entries(manifest.sections ?? {}).map(([type, { options }]) => [
        type,
        readAll(type, options),
      ]),
    ),
  };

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
    const isNodeKey = (key: string): boolean => !!NodeId.fromKey(crypto, parsePublicKey(key));
    manifest.check?.(settings as never, report, isNodeKey);
  }
  return { name, ...(revision && { revision }), ...(error && { error }), ...settings };
}

/** Only the node section, with defaults for what is wrong: a bad file must not hide the daemon. */
export function nodeConfigOf(file: UciFile): NodeConfig {
  const reader = new SectionReader();
  const valid = Object.entries(readNode(reader, file)).filter(([, value]) => value !== null);
  return { ...reader.read(NODE_OPTIONS, undefined), ...Object.fromEntries(valid) };
}

export function pluginSection(file: UciFile, name: string): UciSection | undefined {
  return file.sections.find((section) => section.type === 'plugin' && section.name === name);
}

export function isPluginEnabled(file: UciFile, manifest: Manifest): boolean {
  const section = pluginSection(file, manifest.name);
  if (section) return new SectionReader().isEnabled(section);
  if (manifest.runsByDefault) return true;
  return file.sections.some(
    (other) => callsFor(other, manifest) && new SectionReader().isEnabled(other),
  );
}

/** A section of the plugin's own type does, and a peer's address that it dials. */
function callsFor({ type, options }: UciSection, manifest: Manifest): boolean {
  const { sections = {}, dials = [], whenOnlyDialling } = manifest;
  if (type !== 'peer' || !whenOnlyDialling) return Object.hasOwn(sections, type);
  const addresses = [options.get('address')?.value ?? []].flat();
  return addresses.some((address) => dials.some(({ prefix }) => address.startsWith(prefix)));
}

function readNode(reader: SectionReader, file: UciFile): NodeConfig {
  const [section, second] = file.sections.filter(({ type }) => type === 'node');
  if (second) {
    reader.complain(second.line, `a second node section; the first is on line ${section.line}.`);
  }
  if (section?.options.has('enabled') && !new SectionReader().isEnabled(section)) {
    reader.complain(section.line, 'the node section cannot be disabled; stop the service instead.');
  }
  return reader.read(NODE_OPTIONS, section);
}

function checkNames(
  reader: SectionReader,
  sections: readonly UciSection[],
  manifests: readonly Manifest[],
): void {
  const plugins = manifests.map(({ name }) => name);
  const types = [
    ...CORE_SECTIONS,
    ...manifests.flatMap((manifest) => Object.keys(manifest.sections ?? {})),
  ];
  for (const { type, name, line } of sections) {
    if (!types.includes(type)) {
      const hint = plugins.includes(type)
        ? ` Did you mean "config plugin '${type}'"?`
        : didYouMean(type, types);
      reader.complain(
        line,
        `unknown section type "${type}".${hint || ` Known: ${types.join(', ')}.`}`,
      );
    } else if (type === 'plugin' && name === null) {
      reader.complain(line, "a plugin section needs the plugin's name: config plugin 'udp'");
    } else if (type === 'plugin' && name !== null && !plugins.includes(name)) {
      reader.complain(line, describeUnknownPlugin(name, manifests));
    }
  }
}

export function describeUnknownPlugin(name: string, manifests: readonly Manifest[]): string {
  const plugins = manifests.map((manifest) => manifest.name);
  return `this build has no plugin "${name}".${didYouMean(name, plugins) || ` It has: ${plugins.join(', ')}.`}`;
}

function enabledManifests(
  reader: SectionReader,
  file: UciFile,
  sections: readonly UciSection[],
  manifests: readonly Manifest[],
): readonly Manifest[] {
  const enabled = manifests.filter((manifest) => isPluginEnabled(file, manifest));
  try {
    return startOrder(enabled, manifests);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const section = pluginSection(file, String(error.cause)) ?? sections.at(0);
    reader.complain(section?.line ?? 1, messageOf(error));
    return enabled;
  }
}
