import {
  UsageError,
  defineManifest,
  list,
  listenAddress,
  option,
  required,
  types,
  type ValueType,
} from '../../core/index.ts';

export const MAX_ADDRESS_LENGTH = 300;
export const MAX_PASSWORD_LENGTH = 128;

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

export const manifest = defineManifest({
  name: 'bootstrap',
  api: 1,
  summary: 'Serves and fetches signed lists of public peers.',
  capabilities: ['network', 'links', 'crypto', 'state'],
  options: {
    listen: list(listenAddress, [], 'Where to serve the `public_peer` sections over HTTP.'),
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
});
