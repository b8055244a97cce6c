/** This node's reflexive addresses, as in STUN: those that its peers see. They are learnt on demand. */
import ipaddr from 'ipaddr.js';
import * as v from 'valibot';
import {
  RequestFailed,
  UsageError,
  defineTopic,
  field,
  ignoreFailure,
  interleaveFamilies,
  ipFamily,
  parseDialled,
  shuffled,
  type HostPort,
  type Neighbour,
} from '../../core/index.ts';
import type { Context } from './manifest.ts';

export const UDP = 'udp://';
export const MAX_CANDIDATES = 8;
export const Candidates = field.list(field.text(64), MAX_CANDIDATES);

const MAX_ASKED = 8;
const TIMEOUT_MS = 1500;
const CACHE_MS = 60_000;
/** No peer may have this node send to these. */
const FORBIDDEN = ['loopback', 'linkLocal', 'multicast', 'broadcast', 'unspecified', 'ipv4Mapped'];

const observeTopic = defineTopic({ name: 'nat.observe', request: v.null(), reply: Candidates });

export interface Observation {
  readonly observed: readonly HostPort[];
  /** The observed addresses that are not this machine's own, and so are a NAT's. */
  readonly translated: readonly HostPort[];
}

/** Parses a peer's IP:PORT candidates, and keeps those at which another machine could be. */
export function reachable(texts: readonly string[]): HostPort[] {
  return [...new Set(texts)].flatMap((text) => {
    try {
      const address = parseDialled(text);
      const isIp = ipFamily(address.host) !== undefined && !address.host.includes('%');
      return isIp && !FORBIDDEN.includes(ipaddr.parse(address.host).range()) ? address : [];
    } catch (error) {
      if (error instanceof UsageError) return [];
      throw error;
    }
  });
}

export class ReflexiveAddresses {
  private cached?: { readonly observation: Promise<Observation>; readonly at: number };

  constructor(private readonly context: Context) {
    const links = context.use('links');
    links.on('up', () => this.forget());
    context.use('messages').serve(observeTopic, (_request, from) => {
      const neighbour = links.neighbours().find(({ id }) => id.address === from.id.address);
      if (!neighbour) throw new RequestFailed('not a neighbour');
      return newestOfEachFamily(udpAddressesOf(neighbour), MAX_CANDIDATES);
    });
  }

  learn(): Promise<Observation> {
    const now = this.context.now();
    if (!this.cached || now - this.cached.at > CACHE_MS) {
      this.cached = { observation: this.ask(), at: now };
    }
    return this.cached.observation;
  }

  forget(): void {
    this.cached = undefined;
  }

  private async ask(): Promise<Observation> {
    const { context } = this;
    const neighbours = context.use('links').neighbours();
    const overUdp = neighbours.filter((one) => udpAddressesOf(one).length > 0);
    // A neighbour sees only the address families that it is linked by, so ask some of each.
    const asked = interleaveFamilies(
      shuffled(overUdp, () => context.random()),
      (one) => hostIn(udpAddressesOf(one)[0]),
    );
    const messages = context.use('messages');
    const observe = (neighbour: Neighbour): Promise<string[] | undefined> =>
      messages
        .request(neighbour, observeTopic, null, { timeoutMs: TIMEOUT_MS })
        .catch(ignoreFailure);
    const replies = await Promise.all(asked.slice(0, MAX_ASKED).map(observe));
    // Two from each, so that one peer cannot crowd out the others.
    const observed = reachable(replies.flatMap((reply) => newestOfEachFamily(reply ?? [], 2)));
    const own = context.use('network').localAddresses();
    return { observed, translated: observed.filter(({ host }) => !own.includes(host)) };
  }
}

function udpAddressesOf({ addresses }: Neighbour): string[] {
  return addresses.filter((one) => one.startsWith(UDP)).map((one) => one.slice(UDP.length));
}

/** Paths are listed oldest first, and so is the result. */
function newestOfEachFamily(addresses: readonly string[], count: number): string[] {
  return interleaveFamilies([...addresses].reverse(), hostIn)
    .slice(0, count)
    .reverse();
}

function hostIn(address: string): string {
  return address.replace(/^\[|\]?:\d+$/g, '');
}
