/** This node's addresses as its peers see them. It asks only when it needs to know. */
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
  type PluginContext,
} from '../../core/index.ts';
import type { manifest } from './manifest.ts';

export type Context = PluginContext<typeof manifest>;

export const UDP = 'udp://';
export const MAX_ADDRESSES = 8;
export const Addresses = field.list(field.text(64), MAX_ADDRESSES);

const MAX_ASKED = 8;
const ASK_WITHIN_MS = 1500;
const TRUSTED_FOR_MS = 60_000;
/** No peer may have this node send to these. */
const FORBIDDEN = ['loopback', 'linkLocal', 'multicast', 'broadcast', 'unspecified', 'ipv4Mapped'];

const observeTopic = defineTopic({ name: 'nat.observe', request: v.null(), reply: Addresses });

export interface View {
  readonly observed: readonly HostPort[];
  /** Those of them that are not this machine's own. */
  readonly outside: readonly HostPort[];
}

/** Of a peer's IP:PORT texts, those that another machine could be at. */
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

export class Outside {
  private known?: { readonly view: Promise<View>; readonly at: number };

  constructor(private readonly context: Context) {
    const links = context.use('links');
    links.on('up', () => this.forget());
    context.use('messages').serve(observeTopic, (_request, from) => {
      const neighbour = links.neighbours().find(({ id }) => id.address === from.id.address);
      if (!neighbour) throw new RequestFailed('not a neighbour');
      return newestOfEachFamily(udpAddressesOf(neighbour), MAX_ADDRESSES);
    });
  }

  learn(): Promise<View> {
    const now = this.context.now();
    if (!this.known || now - this.known.at > TRUSTED_FOR_MS) {
      this.known = { view: this.ask(), at: now };
    }
    return this.known.view;
  }

  forget(): void {
    this.known = undefined;
  }

  private async ask(): Promise<View> {
    const { context } = this;
    const neighbours = context.use('links').neighbours();
    const overUdp = neighbours.filter((one) => udpAddressesOf(one).length > 0);
    // A neighbour sees only the families that it is linked by. Chance gives each its turn.
    const asked = interleaveFamilies(
      shuffled(overUdp, () => context.random()),
      (one) => hostIn(udpAddressesOf(one)[0]),
    );
    const replies = await Promise.all(
      asked
        .slice(0, MAX_ASKED)
        .map((neighbour) =>
          context
            .use('messages')
            .request(neighbour, observeTopic, null, { timeoutMs: ASK_WITHIN_MS })
            .catch(ignoreFailure),
        ),
    );
    // Two from each, so that one peer cannot crowd out the others.
    const observed = reachable(replies.flatMap((reply) => newestOfEachFamily(reply ?? [], 2)));
    const own = context.use('network').localAddresses();
    return { observed, outside: observed.filter(({ host }) => !own.includes(host)) };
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
