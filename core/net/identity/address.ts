/** Mesh addresses, in fc00::/8. As text they are always canonical (RFC 5952), so they key Maps. */
import ipaddr from 'ipaddr.js';
import { UsageError } from '../../util/errors.ts';

export const ADDRESS_BYTES = 16;
export const ADDRESS_PREFIX = 0xfc;

export function formatAddress(bytes: Uint8Array): string {
  return new ipaddr.IPv6(Array.from(bytes)).toRFC5952String();
}

export function isMeshAddress(text: string): boolean {
  return ipaddr.IPv6.isValid(text) && ipaddr.IPv6.parse(text).toByteArray()[0] === ADDRESS_PREFIX;
}

export function parseAddress(text: string): Uint8Array {
  if (!isMeshAddress(text)) {
    throw new UsageError(`"${text}" is not a mesh address: those are IPv6 addresses in fc00::/8`);
  }
  return Uint8Array.from(ipaddr.IPv6.parse(text).toByteArray());
}

/** Whether an IP address, in canonical text, lies in the mesh. */
export function isMeshHost(host: string): boolean {
  return host[4] === ':' && /^fc[\da-f]{2}/.test(host);
}

/** A link that ran through the mesh would keep itself alive, and carry its own packets for ever. */
export function refuseMeshHost(host: string): void {
  if (!isMeshHost(host)) return;
  throw new UsageError(`${host} is inside the mesh; a link needs the peer's address outside it`);
}
