/** Which of a host's addresses go into its fleet record, when it has more than a record holds. */
import ipaddr from 'ipaddr.js';
import { parseHostPort } from '../../../core/index.ts';

const PRIVATE_RANGES = ['private', 'carrierGradeNat', 'uniqueLocal', 'linkLocal', 'loopback'];

/** Public addresses come before private ones, and within each the two families take turns. */
export function mostReachableFirst(endpoints: readonly string[]): string[] {
  const seen = new Map<string, number>();
  const ranked = endpoints.map((endpoint) => {
    const { host } = parseHostPort(endpoint.replace(/^\w+:\/\//, ''));
    const address = ipaddr.isValid(host) ? ipaddr.parse(host) : undefined;
    const isPrivate = address !== undefined && PRIVATE_RANGES.includes(address.range());
    const group = `${isPrivate} ${address?.kind()}`;
    const position = seen.get(group) ?? 0;
    seen.set(group, position + 1);
    return { endpoint, isPrivate, position };
  });
  return ranked
    .sort((a, b) => Number(a.isPrivate) - Number(b.isPrivate) || a.position - b.position)
    .map(({ endpoint }) => endpoint);
}
