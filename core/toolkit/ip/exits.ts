/** What an exit and its clients agree on. */
import * as v from 'valibot';
import { defineTopic } from '../../messages/topic.ts';
import { concat, readUint32 } from '../../util/bytes.ts';
import { field } from '../../util/cbor.ts';
import { parsePolicyRule, type PolicyRule } from './policy.ts';
import { Prefix, anyHas, type Family } from './prefix.ts';

export const MAX_POLICY_RULES = 64;
export const MAX_RULE_LENGTH = 200;
/** Stands for the port of a protocol that has none. */
export const NO_PORT = 0;

/** The source addresses of clients. These never leave an exit: it masquerades them. */
export const CLIENT_NETWORKS = { 4: '240.0.0.0/4', 6: 'fd77:6566:7400::/96' } as const;
/** A client has this many addresses in each family. */
export const CLIENT_ADDRESSES = 16;

/** What no policy opens unless a rule lies within it. */
const PRIVATE_NETWORKS = `
  0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24
  192.168.0.0/16 224.0.0.0/3 ::/64 64:ff9b:1::/48 fc00::/7 fe80::/9 ff00::/8`;

const Rules = field.list(field.text(MAX_RULE_LENGTH), MAX_POLICY_RULES);

/** An exit refuses the request of a node that it would not serve. */
export const exitTermsTopic = defineTopic({
  name: 'exit.terms',
  request: v.object({}),
  reply: v.object({ policy: Rules, closed: Rules }),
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

/** A number that all of a client's addresses share. */
export function blockOf(address: Uint8Array): number {
  return readUint32(address, address.length - 4) >>> 4;
}

export function clientNetworks(mesh: Uint8Array): Prefix[] {
  return [new Prefix(clientAddress(mesh, 4), 28), new Prefix(clientAddress(mesh, 6), 124)];
}

export class ExitPolicy {
  readonly closed: readonly Prefix[];
  /** The rules that name a closed network, and so open it. */
  readonly naming: readonly PolicyRule[];
  readonly general: readonly PolicyRule[];

  /** Throws a UsageError. */
  constructor(terms: { policy: readonly string[]; closed: readonly string[] }) {
    this.closed = [...PRIVATE_NETWORKS.trim().split(/\s+/), ...terms.closed].map(Prefix.parse);
    const rules = terms.policy.flatMap(parsePolicyRule);
    this.naming = rules.filter(({ network }) => this.closed.some((one) => one.covers(network)));
    this.general = rules.filter((rule) => !this.naming.includes(rule));
  }

  permits(address: Uint8Array, port: number): boolean {
    const matches = ({ network, ports }: PolicyRule): boolean =>
      network.has(address) &&
      (port === NO_PORT || ports.some(([first, last]) => first <= port && port <= last));
    return (
      this.naming.some(matches) || (!anyHas(this.closed, address) && this.general.some(matches))
    );
  }
}
