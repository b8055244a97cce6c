/** The forms of address that communicators share. */
import { UsageError } from '../../util/errors.ts';
import { refuseMeshHost } from '../identity/address.ts';
import { formatHostPort, ipFamily, parseHostPort, type HostPort } from '../../util/host-port.ts';
import type { Options, ValueType, Values } from '../../util/options.ts';

/** One form of peer address. */
export interface AddressForm extends ValueType<string> {
  readonly prefix: string;
}

declare module '../../kernel/manifest.ts' {
  interface Manifest {
    /** The forms of peer address that its communicator dials. */
    readonly dials?: readonly AddressForm[];
    /** If set, a peer's address starts the plugin even with no section, with these options. */
    readonly whenOnlyDialling?: Values<Options>;
  }
}

export const listenAddress: ValueType<string> = {
  name: 'IP:PORT',
  parse(text) {
    const address = parseHostPort(text);
    if (ipFamily(address.host)) return formatHostPort(address);
    throw new UsageError(`"${address.host}" is not an IP address; 0.0.0.0 and [::] mean all`);
  },
};

/** Parses a HOST:PORT that a link may dial. */
export function parseDialled(text: string): HostPort {
  const address = parseHostPort(text);
  if (address.port === 0) throw new UsageError('port 0 cannot be dialled');
  refuseMeshHost(address.host);
  return address;
}

export function hostPortForm(prefix: string): AddressForm {
  return {
    name: `${prefix}HOST:PORT`,
    prefix,
    parse: (text) => prefix + formatHostPort(parseDialled(text.slice(prefix.length))),
  };
}
