/** Turns a parsed UCI file into a checked config, by the declarations in the manifests. */
import { UsageError, messageOf } from '../util/errors.ts';
import { NodeId } from '../net/identity/identity.ts';
import { parsePublicKey } from '../net/identity/key-text.ts';
import type { Manifest, PluginConfig } from '../kernel/manifest.ts';
import { startOrder } from '../kernel/start-order.ts';
import type { Crypto } from '../platform/platform.ts';
import type { UciFile, UciSection } from '../config/uci/index.ts';
import { didYouMean } from '../util/suggest.ts';
import type { Values } from '../util/options.ts';
import { readPasswords, readPeers } from './peers.ts';
import { SectionReader, type Problem } from '../config/section-reader.ts';
import { NODE_OPTIONS } from './sections.ts';
import type { PasswordConfig, PeerConfig } from '../net/link/config.ts';
import { isPluginEnabled, pluginSection, readPlugin } from '../config/plugin-sections.ts';

const MAX_PROBLEMS_SHOWN = 20;
const CORE_SECTIONS = ['node', 'plugin', 'peer', 'password'];

export type NodeConfig = Values<typeof NODE_OPTIONS>;

export interface Config {
  readonly node: NodeConfig;
  readonly peers: readonly PeerConfig[];
  readonly passwords: readonly PasswordConfig[];
  /** The enabled plugins, in start order. */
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
  const isNodeKey = (key: string): boolean => !!NodeId.fromKey(crypto, parsePublicKey(key));
  checkNames(reader, enabled, manifests);

  const config = {
    node: readNode(reader, file),
    peers: readPeers(reader, ofType('peer'), manifests, crypto),
    passwords: readPasswords(reader, ofType('password')),
    plugins: enabledManifests(reader, file, enabled, manifests).map((manifest) =>
      readPlugin(reader, manifest, pluginSection(file, manifest.name), ofType, isNodeKey),
    ),
  };
  const problems = reader.problems.sort((a, b) => a.line - b.line);
  return { config, problems, warnings: reader.warnings };
}

/** Only the node section, with defaults for what is wrong: a bad file must not hide the daemon. */
export function nodeConfigOf(file: UciFile): NodeConfig {
  const reader = new SectionReader();
  const valid = Object.entries(readNode(reader, file)).filter(([, value]) => value !== null);
  return { ...reader.read(NODE_OPTIONS, undefined), ...Object.fromEntries(valid) };
}

function readNode(reader: SectionReader, file: UciFile): NodeConfig {
  const [section, second] = file.sections.filter(({ type }) => type === 'node');
  if (second) {
    reader.addProblem(second.line, `a second node section; the first is on line ${section.line}.`);
  }
  if (section?.options.has('enabled') && !new SectionReader().isEnabled(section)) {
    reader.addProblem(
      section.line,
      'the node section cannot be disabled; stop the service instead.',
    );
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
        : didYouMean(type, types) || ` Known: ${types.join(', ')}.`;
      reader.addProblem(line, `unknown section type "${type}".${hint}`);
    } else if (type === 'plugin' && name === null) {
      reader.addProblem(line, "a plugin section needs the plugin's name: config plugin 'udp'");
    } else if (type === 'plugin' && name !== null && !plugins.includes(name)) {
      reader.addProblem(line, describeUnknownPlugin(name, manifests));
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
    reader.addProblem(section?.line ?? 1, messageOf(error));
    return enabled;
  }
}
