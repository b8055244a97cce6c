/** `weft import cjdns`. */
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import {
  MAX_UCI_BYTES,
  UsageError,
  addSection,
  checkConfig,
  encodeUci,
  messageOf,
  option,
  optional,
  parseUci,
  readUci,
  required,
  setOption,
  toHex,
  types,
  utf8,
} from '../../../core/index.ts';
import { engineCrypto } from '#crypto';
import { causeOf, readLimited } from '../../../targets/linux/files/files.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { initialConfig, identityFields, type NodeIdentity } from '../commands/node.ts';
import { differs, refuseDuringTrial, replaceKeepingCopies } from '../cli/replace-files.ts';
import { parseKey, type Key } from '../files/key-file.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { TrackedDictionary } from './tracked-dictionary.ts';
import { byteText, parseCjdroute } from './cjdroute.ts';
import { Converter, type Draft } from './convert.ts';
import { fromOpenwrt } from './openwrt.ts';

const ETHERNET_TYPE = '1';

interface ImportResult extends NodeIdentity {
  written: string[];
  /** Copies of the files that were replaced. */
  kept: string[];
  notes: string[];
}

export const importCommand = defineLocalCommand({
  name: 'import cjdns',
  summary: 'Make the key and the config from those of cjdns, keeping the address',
  args: {
    file: required(types.path, "A cjdroute.conf, or OpenWrt's /etc/config/cjdns."),
    'key-file': optional(types.path, 'Where the key goes, if not where `weft init` would put it.'),
    force: option(types.boolean, '0', 'Replace an existing key and config, keeping copies.'),
  },
  needsFullShell: true,
  run({ file, force, 'key-file': keyFile }, { config }): ImportResult {
    const root = readSource(file);
    const { key, mismatches } = keyOf(root, file);
    const { drafts, notes } = new Converter(root, ethernetDevices());

    let head = readUci(initialConfig(config.path));
    if (keyFile !== null) head = setOption(head, head.sections[0], 'key_file', resolve(keyFile));
    const sections = drafts.flatMap((draft) => textOf(draft, notes) ?? []);
    const configBytes = encodeUci(parseUci([head.text, ...sections].join('\n')));
    const { key_file } = config.load(configBytes).config.node;
    if (key_file === resolve(config.path)) {
      throw new UsageError('the key and the config need a file each');
    }

    const files: [string, Uint8Array][] = [
      [key_file, utf8(`${toHex(key.secret)}\n`)],
      [config.path, configBytes],
    ];
    const taken = files.filter((entry) => differs(...entry)).map(([path]) => path);
    if (taken.length > 0 && !force) {
      throw new Error(
        `this would replace ${taken.join(' and ')}; --force does so, and keeps copies`,
      );
    }
    refuseDuringTrial(config);
    return {
      ...identityFields(key.id),
      ...replaceKeepingCopies(files),
      notes: [
        'Weft does not speak to cjdns: each peer must run Weft too. Stop cjdns first, since the ports are the same.',
        ...mismatches,
        ...new Set(notes),
        ...root.unreadPaths.map((path) => `Not carried over: ${path}`),
      ],
    };
  },
  show: ({ address, written, kept, notes }: ImportResult) =>
    [
      ...kept.map((path) => `Kept ${path}`),
      ...written.map((path) => `Wrote ${path}`),
      `This node is ${address}.`,
      ...notes.map((note) => `- ${note}`),
    ].join('\n'),
});

function readSource(path: string): TrackedDictionary {
  try {
    const bytes = readLimited(path, MAX_UCI_BYTES);
    if (bytes.length > MAX_UCI_BYTES) throw new Error(`it is larger than ${MAX_UCI_BYTES} bytes`);
    const text = byteText(bytes);
    const isUci = /^[ \t]*config[ \t]+['"]?cjdns\b/m.test(text);
    return new TrackedDictionary(isUci ? fromOpenwrt(readUci(bytes)) : parseCjdroute(text));
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${causeOf(error)}`);
  }
}

function keyOf(root: TrackedDictionary, path: string): { key: Key; mismatches: string[] } {
  const secret = root.text('privateKey');
  if (!secret) throw new UsageError(`${path} has no private key`);
  try {
    const key = parseKey(utf8(secret));
    const [publicKey, address] = [root.text('publicKey'), root.text('ipv6')];
    const withoutZeros = (text: string): string => text.toLowerCase().replace(/\b0+|:/g, '');
    const agrees =
      (publicKey ?? key.id.publicKey) === key.id.publicKey &&
      withoutZeros(address ?? key.id.address) === withoutZeros(key.id.address);
    const mismatch =
      "The file's public key or address does not fit its private key, which alone counts.";
    return { key, mismatches: agrees ? [] : [mismatch] };
  } catch (error) {
    throw new UsageError(`the private key in ${path} is unusable: ${messageOf(error)}`);
  }
}

/** Formats a section as UCI. An invalid one becomes a note, so that the rest is still imported. */
function textOf({ origin, type, name, options }: Draft, notes: string[]): string | undefined {
  const given = Object.entries(options).flatMap(([key, value]): [string, string | string[]][] =>
    value?.length ? [[key, value]] : [],
  );
  if (given.length === 0 && type === 'plugin') return undefined;
  try {
    const file = addSection(parseUci(''), type, name ?? null, given);
    const problem = checkConfig(file, MANIFESTS, engineCrypto).problems.at(0);
    if (problem) throw new UsageError(problem.message);
    return file.text;
  } catch (error) {
    notes.push(`${origin} is left out: ${messageOf(error)}`);
    return undefined;
  }
}

function ethernetDevices(): string[] {
  const folder = '/sys/class/net';
  return (existsSync(folder) ? readdirSync(folder) : []).filter((name) => {
    const type = `${folder}/${name}/type`;
    // A bridge's ports hand their frames to the bridge.
    const isPort = existsSync(`${folder}/${name}/master`);
    return !isPort && existsSync(type) && readFileSync(type, 'latin1').trim() === ETHERNET_TYPE;
  });
}
