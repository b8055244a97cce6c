import {
  UsageError,
  defineManifest,
  list,
  listenAddress,
  option,
  parsePublicKey,
  required,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { MAX_ADDRESS_LENGTH, MAX_PASSWORD_LENGTH, excessOf, type Entry } from './list.ts';

const MAX_LISTS = 16;

const url: ValueType<string> = {
  name: 'http:// or https:// URL',
  parse(text) {
    if (/^https?:\/\/[\w[][!-~]{0,500}$/.test(text)) return text;
    throw new UsageError(`"${text}" is not a URL such as http://hub.example:7442/`);
  },
};

/** Other nodes dial it, and their builds may know forms that this one does not. */
const anyAddress: ValueType<string> = {
  name: "peer's address",
  parse(text) {
    if (/^([a-z]+:\/)?\/[!-~]+$/.test(text)) return types.text(MAX_ADDRESS_LENGTH).parse(text);
    throw new UsageError(`"${text}" is not an address such as udp://hub.example:7441`);
  },
};

export const manifest = defineManifest(
  {
    name: 'bootstrap',
    api: 1,
    summary: 'Serves and fetches signed lists of public peers.',
    capabilities: ['network', 'links', 'messages', 'crypto', 'state'],
    options: {
      listen: list(listenAddress, [], 'Where to serve the `public_peer` sections over HTTP.'),
      serial: option(
        types.integer(1, 2 ** 40),
        '1',
        'The least serial number of the served list. Each change raises it by itself.',
      ),
      peers: option(types.integer(1, 32), '3', 'How many peers from fetched lists to keep.'),
    },
    sections: {
      public_peer: {
        summary: 'An entry in the list that this node serves. Anyone can read it.',
        options: {
          public_key: required(types.publicKey, "The peer's key."),
          address: list(anyAddress, [], 'Where to dial it.'),
          password: required(types.text(MAX_PASSWORD_LENGTH), 'One of its passwords.'),
        },
      },
      peer_list: {
        summary: 'A list to fetch peers from. They become full members.',
        options: {
          url: required(url, 'Where it is.'),
          public_key: required(types.publicKey, 'The key of the node that signs it.'),
        },
      },
    },
  },
  ({ options, sections }, { error, warn }, isNodeKey) => {
    for (const section of sections.peer_list) {
      if (!isNodeKey(section.public_key)) error(badKeyMessage(section.public_key), section);
    }
    if (sections.peer_list.length > MAX_LISTS) {
      error(`a node fetches at most ${MAX_LISTS} lists`, sections.peer_list[MAX_LISTS]);
    }
    if (options.listen.length === 0) {
      const [first] = sections.public_peer;
      if (first) warn("no list is served, since plugin 'bootstrap' has no `listen`", first);
      return;
    }
    for (const section of sections.public_peer) {
      if (!isNodeKey(section.public_key)) warn(badKeyMessage(section.public_key), section);
      if (section.address.length === 0) {
        error(`the public_peer ${section.public_key} has no address`, section);
      }
    }
    const excess = excessOf(sections.public_peer.map(entryOf));
    if (excess) error(excess);
  },
);

export type Context = PluginContext<typeof manifest>;

export function badKeyMessage(key: string): string {
  return `${key} is no node's key; copy it again from \`weft id\``;
}

type PublicPeer = { public_key: string; address: readonly string[]; password: string };

export function entryOf({ public_key, address, password }: PublicPeer): Entry {
  return { key: parsePublicKey(public_key), addresses: [...address], password };
}
