/** Chooses the addresses for an invitation or a fleet record, which hold only a few. */
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import {
  MAX_PEER_ADDRESSES,
  formatHostPort,
  parseHostPort,
  type Config,
} from '../../../core/index.ts';

const PRIVATE_RANGES = ['private', 'carrierGradeNat', 'uniqueLocal', 'linkLocal', 'loopback'];

/** The UDP listen addresses, with wildcards expanded. Loopback is the last resort. */
export function reachableAddresses(
  { plugins }: Config,
  warn?: (message: string) => void,
): string[] {
  const listen = (plugins.find(({ name }) => name === 'udp')?.options.listen ?? []) as string[];
  const interfaces = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  const usable = interfaces.filter(({ address }) => !/^(fc[\da-f]{2}:|fe80:)/.test(address));
  const external = usable.filter(({ internal }) => !internal);
  const own = external.length > 0 ? external : usable;

  const endpoints = listen.map(parseHostPort).flatMap(({ host, port }) => {
    const family = { '0.0.0.0': 'IPv4', '::': 'IPv6' }[host];
    const hosts = family
      ? own.filter((one) => one.family === family).map((one) => one.address)
      : [host];
    return port === 0 ? [] : hosts.map((one) => `udp://${formatHostPort({ host: one, port })}`);
  });
  // One of each family and range comes first, so that bridges cannot crowd out the uplink.
  const ranked = roundRobin(endpoints, (one) => `${ipOf(one).kind()} ${ipOf(one).range()}`);
  const omitted = ranked.splice(MAX_PEER_ADDRESSES);
  if (omitted.length > 0) warn?.(`there is no room for ${omitted.join(', ')}; --address chooses`);
  return endpoints.filter((endpoint) => ranked.includes(endpoint));
}

/** Public addresses come before private ones, and within each the two families alternate. */
export function mostReachableFirst(endpoints: readonly string[]): string[] {
  const isPrivate = (endpoint: string): boolean => PRIVATE_RANGES.includes(ipOf(endpoint).range());
  return roundRobin(endpoints, (one) => `${ipOf(one).kind()} ${isPrivate(one)}`).sort(
    (a, b) => Number(isPrivate(a)) - Number(isPrivate(b)),
  );
}

/** Orders the first endpoint of each group, then the second of each, and so on. */
function roundRobin(endpoints: readonly string[], groupOf: (one: string) => string): string[] {
  const groups = endpoints.map(groupOf);
  const roundOf = (i: number): number => groups.slice(0, i).filter((g) => g === groups[i]).length;
  const rounds = endpoints.map((endpoint, i) => ({ endpoint, round: roundOf(i) }));
  return rounds.sort((a, b) => a.round - b.round).map(({ endpoint }) => endpoint);
}

function ipOf(endpoint: string): ipaddr.IPv4 | ipaddr.IPv6 {
  return ipaddr.parse(parseHostPort(endpoint.slice('udp://'.length)).host);
}
