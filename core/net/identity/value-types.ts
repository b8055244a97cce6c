/** The basic types of options and arguments, and those that name a node. */
import { HOST_NAME } from '../../util/host-port.ts';
import { basicTypes } from '../../util/options.ts';
import { formatAddress, parseAddress } from './address.ts';
import { publicKeyType } from './key-text.ts';

export const types = {
  ...basicTypes,
  /** For the capability "names" to resolve. */
  node: {
    name: 'mesh address or name',
    parse: (value: string): string =>
      HOST_NAME.test(value) ? value.toLowerCase() : formatAddress(parseAddress(value)),
  },
  /** For `isListed`. */
  member: {
    name: 'public key, or * for all',
    parse: (value: string): string => (value === '*' ? value : publicKeyType.parse(value)),
  },
  publicKey: publicKeyType,
};
