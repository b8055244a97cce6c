/** A firmware manifest: a config file for the device, with one more section for the build. */
import { dirname, resolve } from 'node:path';
import {
  ConfigError,
  MAX_UCI_BYTES,
  SectionReader,
  UsageError,
  describeUnknownPlugin,
  formatProblem,
  formatUci,
  list,
  option,
  optional,
  parseUci,
  types,
  type Manifest,
  type UciFile,
  type ValueType,
  type Values,
} from '../../core/index.ts';
import type { RuntimeName } from '../../targets/builds.ts';
import { causeOf, readLimited } from '../../targets/linux/files/files.ts';
import { initialConfig } from '../weft/commands/node.ts';
import { ConfigReader, DEFAULT_CONFIG } from '../weft/files/config-reader.ts';
import { DRIVERS } from '../weft/bundle/layout.ts';
import { MANIFESTS } from '../weft/bundle/plugins.ts';
import { checkWholeConfig } from '../weft/daemon/config-conflicts.ts';

/** The `own-preset` script on the device looks for this line's first word. */
const PRESET_MARK =
  '# Preset: the first boot removes this line, so that no upgrade replaces the file.';

/** Plugins that are too large for a router, and so bundled only on request. */
const TOO_LARGE = ['libp2p'];

const pluginName: ValueType<string> = {
  name: 'plugin',
  parse(name) {
    if (MANIFESTS.some((manifest) => manifest.name === name)) return name;
    throw new UsageError(describeUnknownPlugin(name, MANIFESTS));
  },
};

const formatVersion: ValueType<number> = {
  name: 'whole number',
  parse(text) {
    if (types.integer(1, 1000).parse(text) === 1) return 1;
    throw new UsageError(`the manifest has format ${text}, and this Weft reads 1; upgrade Weft`);
  },
};

export const profileName = types.matching('profile name', /^\w[\w.,+-]{0,99}$/, 'glinet_gl-mt6000');

export const FIRMWARE_OPTIONS = {
  version: option(formatVersion, '1', 'The format of this file.'),
  plugin: list(
    pluginName,
    MANIFESTS.map(({ name }) => name).filter((name) => !TOO_LARGE.includes(name)),
    'The plugins to bundle.',
  ),
  sandbox: option(
    types.boolean,
    '1',
    'Whether to bundle QuickJS, so that plugins can be installed.',
  ),
  package: list(
    types.matching('package name', /^-?\w[\w.+-]{0,99}$/, 'luci or -ppp'),
    [],
    "For the Image Builder: more of OpenWrt's packages; a leading - leaves one out.",
  ),
  files: optional(types.path, "For images: a folder to lay over the root, from the manifest's."),
  ssh_key: list(
    types.matching(
      'public SSH key',
      /^([ -~]* )?(ssh|ecdsa|sk)-[\w@.-]+ AAAA[\w+/=]+( \P{Cc}*)?$/u,
      'ssh-ed25519 AAAA...',
    ),
    [],
    'For images: a line of authorized_keys for root.',
  ),
};

export interface FirmwareManifest extends Values<typeof FIRMWARE_OPTIONS> {
  readonly plugins: readonly Manifest[];
  /** What the device gets as /etc/config/weft. */
  readonly config: string;
  readonly warnings: readonly string[];
}

/** With no file: the usual plugins, and the config that `weft init` would make. */
export function readManifest(path: string | null, runtime: RuntimeName): FirmwareManifest {
  const file = path === null ? parseUci('') : new ConfigReader(path).parse(read(path));
  if (path !== null && file.sections.length === 0) {
    throw new UsageError(`the manifest ${path} has no sections; begin with "config firmware"`);
  }
  const reader = new SectionReader();
  const [section, second] = file.sections.filter(({ type }) => type === 'firmware');
  if (second) {
    reader.addProblem(
      second.line,
      `a second firmware section; the first is on line ${section.line}.`,
    );
  }
  const values = reader.read(FIRMWARE_OPTIONS, section);
  const plugins = MANIFESTS.filter(({ name }) => values.plugin.includes(name));
  const preset = { ...file, sections: file.sections.filter(({ type }) => type !== 'firmware') };

  const fail = (): never => {
    throw new ConfigError(path ?? '', reader.problems);
  };
  for (const message of missingDependencies(plugins)) reader.addProblem(section.line, message);
  if (reader.problems.length > 0) fail();
  const { config, problems } = checkWholeConfig(preset, plugins);
  if (reader.problems.push(...problems) > 0) fail();

  const listed = section?.options.has('plugin') ? values.plugin : [];
  const asked = [...listed, ...config.plugins.map(({ name }) => name)];
  const unusable = runtime === 'quickjs' ? DRIVERS.filter((name) => asked.includes(name)) : [];
  const hasSecrets = config.passwords.length > 0 || config.peers.some(({ password }) => password);
  return {
    ...values,
    files: values.files && resolve(dirname(path ?? ''), values.files),
    plugins,
    config: configOf(preset),
    warnings: [
      ...file.warnings.map((warning) => formatProblem(path ?? '', warning)),
      ...unusable.map((name) => `plugin "${name}" needs Node; on QuickJS it will not start`),
      ...(hasSecrets ? ['the preset holds passwords, so keep what is built private'] : []),
    ],
  };
}

function read(path: string): Uint8Array {
  try {
    return readLimited(path, MAX_UCI_BYTES);
  } catch (error) {
    throw new UsageError(`cannot read the manifest ${path}: ${causeOf(error)}`);
  }
}

function missingDependencies(plugins: readonly Manifest[]): string[] {
  return plugins.flatMap(({ name, requires = [] }) =>
    requires.flatMap((service) => {
      const providers = MANIFESTS.filter(({ provides }) => provides?.includes(service));
      if (providers.some((provider) => plugins.includes(provider))) return [];
      return `plugin "${name}" needs "${providers[0].name}"; add: list plugin '${providers[0].name}'`;
    }),
  );
}

/** Formats the preset as `uci` would, so that what an editor added does not reach the device. */
function configOf(preset: UciFile): string {
  const stock = Buffer.from(initialConfig(DEFAULT_CONFIG)).toString();
  if (preset.sections.length === 0) return stock;
  const hasNode = preset.sections.some(({ type }) => type === 'node');
  return `${PRESET_MARK}\n${hasNode ? '' : stock}${formatUci(preset)}`;
}
