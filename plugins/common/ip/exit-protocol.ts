/** The exit protocol: the policy request, client addresses, and what a policy allows. */
import * as v from 'valibot';
import {
  Prefix,
  anyHas,
  concat,
  defineTopic,
  field,
  parseIp,
  readUint32,
  type Family,
} from '../../../core/index.ts';
import { hasPort, parsePolicyRule, type PolicyRule } from './policy.ts';

export const MAX_POLICY_RULES = 64;
export const MAX_RULE_LENGTH = 200;
/** Stands for the port of a protocol that has none. */
export const NO_PORT = 0;

/** The source addresses of clients. These never leave an exit: it masquerades them. */
export const CLIENT_NETWORKS = { 4: '240.0.0.0/4', 6: 'fd77:6566:7400::/96' } as const;
/** A client has this many addresses in each family. */
export const CLIENT_ADDRESSES = 16;

/** Closed networks: a rule opens one only if it lies within it, so 0.0.0.0/0 does not. */
const PRIVATE_NETWORKS = `
  0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24
  192.168.0.0/16 224.0.0.0/3 ::/64 64:ff9b:1::/48 fc00::/7 fe80::/9 ff00::/8`;

const Rules = field.list(field.text(MAX_RULE_LENGTH), MAX_POLICY_RULES);

/** Why an exit cannot reach the Internet in one family, by its own knowledge. */
const Outage = v.object({
  family: v.picklist([4, 6]),
  cause: v.picklist(['route', 'carrier', 'probe']),
});
export type Outage = v.InferOutput<typeof Outage>;

export function describeOutage({ family, cause }: Outage): string {
  const what = { route: 'has no route', carrier: 'has no carrier', probe: 'answers no probe' };
  return `its IPv${family} uplink ${what[cause]}`;
}

/** Asks an exit for its policy and outages. It refuses a node that it would not serve. */
export const exitPolicyTopic = defineTopic({
  name: 'exit.terms',
  request: v.object({}),
  reply: v.object({ policy: Rules, closed: Rules, outages: v.optional(field.list(Outage, 2)) }),
});

/**
 * One of a client's addresses. They follow from its mesh address, so it uses the same at every
 * exit, and only the kernels at both ends need to rewrite packets.
 */
export function clientAddress(mesh: Uint8Array, family: Family, index = 0): Uint8Array {
  const ipv4 = Uint8Array.of(0xf0 + (mesh[1] % 15), mesh[2], mesh[3], (mesh[4] & 0xf0) + index);
  if (family === 4) return ipv4;
  return concat(Prefix.parse(CLIENT_NETWORKS[6]).bytes.subarray(0, 12), ipv4);
}

/**
 * The source address of the "no route" errors that an exit sends while its uplink is silent. They
 * make older clients change exits; clients that fail over by themselves ignore them.
 */
export function legacyErrorSource(exit: Uint8Array, family: Family): Uint8Array {
  return clientAddress(exit, family, CLIENT_ADDRESSES - 1);
}

/** Identifies a client by any of its addresses, which differ only in their last four bits. */
export function clientBlockOf(address: Uint8Array): number {
  return readUint32(address, address.length - 4) >>> 4;
}

export function clientNetworks(mesh: Uint8Array): Prefix[] {
  return [new Prefix(clientAddress(mesh, 4), 28), new Prefix(clientAddress(mesh, 6), 124)];
}

/** An ordinary address in a network, to look up a route or an exit by. Nothing is sent to it. */
export function sampleAddress(network: Prefix): Uint8Array {
  if (network.length === 0) return parseIp(network.family === 4 ? '128.0.0.1' : '2000::1');
  const address = network.bytes.slice();
  if (network.isHost) return address;
  // The lowest addresses of a wide network, such as 0.0.0.0/1, are often reserved.
  if (network.length < 8) address[0] |= 0x40 >> network.length;
  address[address.length - 1] |= 1;
  return address;
}

/** Allows what any one of its rules allows. An exit resolves negated rules before it sends them. */
export class ExitPolicy {
  readonly closed: readonly Prefix[];
  /** The rules that lie within a closed network, and so open that part of it. */
  readonly privateRules: readonly PolicyRule[];
  readonly publicRules: readonly PolicyRule[];

  /** Throws a UsageError. */
  constructor(advertised: { policy: readonly string[]; closed: readonly string[] }) {
    this.closed = [...PRIVATE_NETWORKS.trim().split(/\s+/), ...advertised.closed].map(Prefix.parse);
    const rules = advertised.policy.flatMap(parsePolicyRule);
    this.privateRules = rules.filter(({ network }) => this.isClosed(network));
    this.publicRules = rules.filter(({ network }) => !this.isClosed(network));
  }

  get rules(): PolicyRule[] {
    return [...this.privateRules, ...this.publicRules];
  }

  isClosed(network: Prefix): boolean {
    return this.closed.some((one) => one.covers(network));
  }

  /** Whether the address lies beyond the uplink, and not in a closed network. */
  isPublic(address: Uint8Array): boolean {
    return !anyHas(this.closed, address);
  }

  rulesFor(address: Uint8Array): PolicyRule[] {
    const rules = this.isPublic(address) ? this.publicRules : this.privateRules;
    return rules.filter(({ network }) => network.has(address));
  }

  permits(address: Uint8Array, port: number): boolean {
    const matches = ({ network, ports }: PolicyRule): boolean =>
      network.has(address) && (port === NO_PORT || hasPort(ports, port));
    return (
      this.privateRules.some(matches) || (this.isPublic(address) && this.publicRules.some(matches))
    );
  }
}
