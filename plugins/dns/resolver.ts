/** Gives each query its answer: from the mesh's names, or from outside. */
import { AUTHORITATIVE_ANSWER, type Answer } from 'dns-packet';
import { Prefix, formatIp, fromHex, parseIp } from '../../core/index.ts';
import type { AddressMap } from './address-map.ts';
import type { Context } from './manifest.ts';
import { Code, codeOf, parse, queryFor, replyTo, type Query } from './message.ts';
import type { Forwarder } from './upstream.ts';
import { KEEP_MS, isNode, type Zones } from './zones.ts';

const TTL_SECONDS = KEEP_MS.found / 1000;
const ADDRESS_TYPES = {
  A: { bytes: 4, family: 'ipv4', other: 'AAAA' },
  AAAA: { bytes: 16, family: 'ipv6', other: 'A' },
} as const;
/** The name above every mesh address's reverse name. */
const MESH_REVERSE = /(^|\.)c\.f\.ip6\.arpa$/;

type AddressType = keyof typeof ADDRESS_TYPES;

export class Resolver {
  constructor(
    private readonly context: Context,
    private readonly zones: Zones,
    private readonly forward: Forwarder | undefined,
    private readonly map: AddressMap | undefined,
  ) {}

  async answer(query: Query): Promise<Uint8Array> {
    if (!query.isStandard) return replyTo(query, Code.NotImplemented);
    const { suffix } = this.context.options;
    const name = query.question.name.toLowerCase();
    if (name === suffix) return authoritative(query, []);
    if (name.endsWith(`.${suffix}`)) {
      return this.answerMeshName(query, name.slice(0, -suffix.length - 1));
    }

    const reversed = addressIn(name);
    const known = reversed && (await this.zones.nameOf(this.map?.hostBehind(reversed) ?? reversed));
    if (known) {
      const pointer: Answer = {
        type: 'PTR',
        name: query.question.name,
        ttl: TTL_SECONDS,
        data: `${known}.${suffix}`,
      };
      return authoritative(query, query.question.type === 'PTR' ? [pointer] : []);
    }
    // Nobody outside should learn whom this node talks to.
    if (MESH_REVERSE.test(name)) return authoritative(query, undefined);
    return this.forward
      ? this.answerFromOutside(query, this.forward)
      : replyTo(query, Code.Refused);
  }

  private async answerMeshName(query: Query, name: string): Promise<Uint8Array> {
    const { type, name: asked } = query.question;
    const addresses = await this.zones.resolve(name);
    if (!addresses || !isAddressType(type)) return authoritative(query, addresses && []);
    const own = addresses.filter(({ length }) => length === ADDRESS_TYPES[type].bytes);
    const given =
      own.length > 0 ? own : addresses.flatMap((address) => this.standIn(address, type) ?? []);
    return authoritative(
      query,
      given.map((address) => ({ type, name: asked, ttl: TTL_SECONDS, data: formatIp(address) })),
    );
  }

  private async answerFromOutside(query: Query, forward: Forwarder): Promise<Uint8Array> {
    const reply = await forward(query);
    if (!reply) return replyTo(query, Code.Failed);
    const { type } = query.question;
    // A made-up answer cannot be signed.
    if (!isAddressType(type) || !this.translates(type) || query.isChecking) return reply;
    if (codeOf(reply) !== Code.Ok || parse(reply)?.answers?.some((one) => one.type === type)) {
      return reply;
    }

    const { other } = ADDRESS_TYPES[type];
    const second = await forward(queryFor({ ...query.question, type: other }));
    const records = (second && parse(second)?.answers) ?? [];
    const rewritten = records.flatMap((record): Answer[] => {
      if (record.type === 'CNAME') return [record];
      const real = record.type === other ? parseIp(record.data) : undefined;
      // No outside name may lead into the mesh under this node's key.
      const address = real && !isNode(real) ? this.standIn(real, type) : undefined;
      return address
        ? [{ type, name: record.name, ttl: TTL_SECONDS, data: formatIp(address) }]
        : [];
    });
    return rewritten.some((record) => record.type === type)
      ? replyTo(query, Code.Ok, rewritten)
      : reply;
  }

  private translates(type: AddressType): boolean {
    return this.context.options.translate.includes(ADDRESS_TYPES[type].family);
  }

  private standIn(address: Uint8Array, type: AddressType): Uint8Array | undefined {
    // Blocking lists answer with these.
    const isNowhere = ['0.0.0.0/8', '127.0.0.0/8', '::/64'].some((text) =>
      Prefix.parse(text).has(address),
    );
    return this.translates(type) && !isNowhere ? this.map?.standInFor(address) : undefined;
  }
}

function isAddressType(type: string): type is AddressType {
  return type === 'A' || type === 'AAAA';
}

/** With no list of records, the name does not exist. */
function authoritative(query: Query, records: Answer[] | undefined): Uint8Array {
  return replyTo(query, records ? Code.Ok : Code.NoSuchName, records, AUTHORITATIVE_ANSWER);
}

/** The address that a reverse name stands for. */
function addressIn(name: string): Uint8Array | undefined {
  const parts = name.split('.').slice(0, -2).reverse();
  if (/^([\da-f]\.){32}ip6\.arpa$/.test(name)) return fromHex(parts.join(''));
  const isIpv4 =
    /^(\d{1,3}\.){4}in-addr\.arpa$/.test(name) && parts.every((part) => Number(part) < 256);
  return isIpv4 ? Uint8Array.from(parts, Number) : undefined;
}
