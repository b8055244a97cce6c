/** The sections of the config file that the core itself reads. */
import { LOG_LEVELS } from '../kernel/log.ts';
import { CONFIG_VERSION } from '../util/version.ts';
import { UsageError } from '../util/errors.ts';
import { basicTypes, list, option, optional, required, type ValueType } from '../util/options.ts';
import { publicKeyType } from '../net/identity/key-text.ts';

const formatVersion: ValueType<number> = {
  name: 'whole number',
  parse(text) {
    const version = basicTypes.integer(1, 1000).parse(text);
    if (version <= CONFIG_VERSION) return version;
    throw new UsageError(
      `the file has format ${version}, and this Weft reads up to ${CONFIG_VERSION}; upgrade Weft`,
    );
  },
};

const kilobits = basicTypes.integer(0, 100_000_000);

export const NODE_OPTIONS = {
  version: option(formatVersion, '1', 'The format of this file.'),
  key_file: option(basicTypes.path, '/etc/weft/node.key', 'Holds the private key.'),
  state_dir: option(basicTypes.path, '/var/lib/weft', 'Where plugins may keep state.'),
  control_socket: option(basicTypes.path, '/var/run/weft.sock', 'Where commands reach the daemon.'),
  log_level: option(
    basicTypes.oneOf(...LOG_LEVELS),
    'info',
    'The least severe messages that are logged.',
  ),
  cipher: option(
    basicTypes.oneOf('auto', 'chacha20'),
    'auto',
    '"auto" uses AES-256-GCM where both ends have hardware for it.',
  ),
  hop_encryption: option(
    basicTypes.oneOf('headers', 'full'),
    'headers',
    'How much of a relayed packet, whose payload is encrypted end to end, each link encrypts again.',
  ),
  rekey_interval: option(
    basicTypes.integer(1, 600),
    '600',
    'Seconds after which keys are renewed.',
  ),
  rate_limit: option(kilobits, '0', 'The most kbit/s to and from each peer; 0 for no limit.'),
  plugin_signer: list(
    publicKeyType,
    [],
    'If any are listed, sandboxed plugins must be signed by one.',
  ),
  addon: option(
    basicTypes.boolean,
    '1',
    'On Node: whether to use the native addon, which TUN needs.',
  ),
  forwarder: option(
    basicTypes.boolean,
    '1',
    'Whether the addon carries established traffic by itself.',
  ),
};

export const PASSWORD_OPTIONS = {
  user: optional(basicTypes.text(64), 'A name for whoever holds this password.'),
  password: required(
    basicTypes.text(1024),
    'The secret that lets another node peer with this one.',
  ),
  rate_limit: optional(kilobits, "For each who uses it, in place of the node's."),
};

export const MAX_PEER_ADDRESSES = 8;

/** What an address may be depends on the plugins in the bundle. */
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export const peerOptions = (address: ValueType<string>) => ({
  public_key: required(publicKeyType, "The peer's key, as `weft id` shows it there."),
  address: list(address, [], 'Where to dial it. Without one, this node waits for its call.'),
  user: optional(basicTypes.text(64), 'The user that the peer knows this node as.'),
  password: optional(
    basicTypes.text(1024),
    "One of the peer's passwords, unless it lists this key.",
  ),
  rate_limit: optional(kilobits, "For this peer, in place of the node's or its password's."),
});
