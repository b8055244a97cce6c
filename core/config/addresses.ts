/** The forms of address that communicators share. */
import { UsageError } from '../errors.ts';
import { refuseMeshHost } from '../identity/address.ts';
import type { AddressForm } from '../kernel/manifest.ts';
import { formatHostPort, ipFamily, parseHostPort, type HostPort } from '../util/host-port.ts';
import type { ValueType } from './options.ts';

export const listenAddress: ValueType<string> = {
  name: 'IP:PORT',
  parse(text) {
    const address = parseHostPort(text);
    if (ipFamily(address.host)) return formatHostPort(address);
    throw new UsageError(`"${address.host}" is not an IP address; 0.0.0.0 and [::] mean all`);
  },
};

/** HOST:PORT, where a link may lead. */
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
