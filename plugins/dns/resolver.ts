/** Answers each query: authoritatively for the mesh's names, and by forwarding for all others. */
import { concat, fromHex, uintBytes } from '../../core/index.ts';
import type { AddressMap } from './address-map.ts';
import type { Forwarder } from './failover.ts';
import type { Context } from './manifest.ts';
import {
  Rcode,
  Flag,
  rcodeOf,
  failureIn,
  hasFlag,
  newQuery,
  replyTo,
  type Query,
} from './message.ts';
import { Quota } from './quota.ts';
import {
  RecordClass,
  RecordType,
  decodeMessage,
  encodeName,
  lowerCase,
  relativeTo,
  type Name,
  type ResourceRecord,
} from './wire.ts';
import { CACHE_MS, isNode, type Zones } from './zones.ts';

const TTL_SECONDS = CACHE_MS.found / 1000;
/** A name may be missing only because its zone has not reached this node yet. */
const NAME_ERROR_TTL_SECONDS = CACHE_MS.missing / 1000;
const MAX_PENDING = 256;

const ADDRESS_TYPES = [
  { type: RecordType.A, bytes: 4, family: 'ipv4' },
  { type: RecordType.AAAA, bytes: 16, family: 'ipv6' },
] as const;
const IPV4_REVERSE = ['in-addr', 'arpa'];
const IPV6_REVERSE = ['ip6', 'arpa'];
const MESH_REVERSE = ['c', 'f', ...IPV6_REVERSE];

type AddressType = (typeof ADDRESS_TYPES)[number];

export class Resolver {
  private readonly suffix: Name;
  /** Separate quotas, so that a dead upstream does not hold up the mesh's names. */
  private readonly pending = { mesh: new Quota(MAX_PENDING), forwarded: new Quota(MAX_PENDING) };

  constructor(
    private readonly context: Context,
    private readonly zones: Zones,
    private readonly forward: Forwarder | undefined,
    private readonly map: AddressMap | undefined,
  ) {
    this.suffix = context.options.suffix.split('.');
  }

  /** Undefined if the client has too many queries pending. */
  async answer(query: Query, client: string): Promise<Uint8Array | undefined> {
    const { forward, pending } = this;
    const name = lowerCase(query.question.name);
    const labels = relativeTo(this.suffix, name);
    if (labels) {
      const lookUp = (): Promise<Uint8Array> => this.answerMeshName(query, labels, client);
      const isPetName = labels.length <= 1;
      return isPetName ? lookUp() : pending.mesh.run(client, lookUp);
    }

    const address = addressIn(name);
    const host = address && (this.map?.hostBehind(address) ?? address);
    const petName = host && this.zones.petNameOf(host);
    if (petName) return this.answerReverse(query, [petName]);
    if (host && isNode(host)) {
      return pending.mesh.run(client, async () =>
        this.answerReverse(query, await this.zones.publishedNameOf(host)),
      );
    }
    // Reverse queries for the mesh are never forwarded: they would reveal whom this node talks to.
    const nibbles = relativeTo(MESH_REVERSE, name);
    if (nibbles) return answerPartialReverse(query, nibbles);

    if (!forward) return replyTo(query, Rcode.Refused);
    return pending.forwarded.run(client, () => this.answerByForwarding(query, forward, client));
  }

  private async answerMeshName(query: Query, labels: Name, client: string): Promise<Uint8Array> {
    const { suffix } = this;
    const { name, type: askedType } = query.question;
    if (labels.length === 0) return authoritative(query, suffix, apexRecords(name));
    const addresses = await this.zones.resolve(labels);
    if (!addresses) {
      return authoritative(query, suffix, this.zones.isEmptyNonTerminal(labels) ? [] : undefined);
    }

    const records: ResourceRecord[] = [];
    for (const wanted of ADDRESS_TYPES) {
      if (askedType !== wanted.type && askedType !== RecordType.ANY) continue;
      const own = addresses.filter(({ length }) => length === wanted.bytes);
      const hosts = own.length === 0 && this.translates(wanted) ? addresses.filter(isHost) : [];
      const standIns = hosts.flatMap((host) => this.map?.standInFor(host, client) ?? []);
      if (hosts.length > 0 && standIns.length === 0) return replyTo(query, Rcode.ServerFailure);
      records.push(...[...own, ...standIns].map((data) => record(name, wanted.type, data)));
    }
    return authoritative(query, suffix, records);
  }

  private answerReverse(query: Query, labels: Name | undefined): Uint8Array {
    const { name } = query.question;
    // Outside the mesh's reverse zone, this node answers for the one name alone.
    const zone = relativeTo(MESH_REVERSE, lowerCase(name)) ? MESH_REVERSE : name;
    const target = labels && encodeName([...labels, ...this.suffix]);
    return authoritative(query, zone, target && [record(name, RecordType.PTR, target)]);
  }

  private async answerByForwarding(
    query: Query,
    forward: Forwarder,
    client: string,
  ): Promise<Uint8Array> {
    const { question } = query;
    const reply = await forward(query);
    if (!reply) return replyTo(query, Rcode.ServerFailure);
    const wanted = ADDRESS_TYPES.find(({ type }) => type === question.type);
    if (!wanted || !this.translates(wanted) || !needsStandIns(query, reply)) return reply;

    const other = ADDRESS_TYPES[wanted === ADDRESS_TYPES[0] ? 1 : 0];
    const second = await forward(newQuery({ ...question, type: other.type }));
    // The client would cache the empty first reply, though the name may have a stand-in.
    if (!second || failureIn(second)) {
      return failureIn(reply) ? reply : replyTo(query, Rcode.ServerFailure);
    }
    const found = decodeMessage(second)?.answers ?? [];
    const hosts = found
      .filter(({ type, data }) => type === other.type && data.length === other.bytes)
      // No outside name may lead into the mesh under this node's key.
      .filter(({ data }) => isHost(data) && !isNode(data));
    if (hosts.length === 0) return reply;

    const standIns = hosts.flatMap((host) => {
      const data = this.map?.standInFor(host.data, client);
      return data ? record(host.name, wanted.type, data, Math.min(host.ttl, TTL_SECONDS)) : [];
    });
    if (standIns.length === 0) return replyTo(query, Rcode.ServerFailure);
    const aliases = found.filter(
      ({ type }) => type === RecordType.CNAME || type === RecordType.DNAME,
    );
    return replyTo(query, Rcode.NoError, { answers: [...aliases, ...standIns] });
  }

  private translates({ family }: AddressType): boolean {
    return this.context.options.translate.includes(family);
  }
}

/** As in DNS64 (RFC 6147, section 5.1), a failure counts as an empty answer. */
function needsStandIns({ bytes, question }: Query, reply: Uint8Array): boolean {
  // A client that sets CD validates DNSSEC itself, and would reject a synthesised answer.
  if (hasFlag(bytes, Flag.CheckingDisabled) || question.class !== RecordClass.IN) return false;
  if (rcodeOf(reply) === Rcode.NameError) return false;
  return decodeMessage(reply)?.answers.every(({ type }) => type !== question.type) ?? false;
}

/** Blocking lists answer with addresses in 0.0.0.0/8, 127.0.0.0/8 and ::/64. */
function isHost(address: Uint8Array): boolean {
  if (address.length === 4) return address[0] !== 0 && address[0] !== 127;
  return address.subarray(0, 8).some((byte) => byte !== 0);
}

/** An empty non-terminal gets NODATA, since NXDOMAIN would deny all names below it (RFC 8020). */
function answerPartialReverse(query: Query, nibbles: Name): Uint8Array {
  if (nibbles.length === 0) {
    return authoritative(query, MESH_REVERSE, apexRecords(query.question.name));
  }
  const exists = nibbles.length < 30 && nibbles.every(isNibble);
  return authoritative(query, MESH_REVERSE, exists ? [] : undefined);
}

/** Answers from `all` of a name's records, or with NXDOMAIN if that is undefined. */
function authoritative(query: Query, zone: Name, all: ResourceRecord[] | undefined): Uint8Array {
  const { type, class: askedClass } = query.question;
  if (askedClass !== RecordClass.IN && askedClass !== RecordClass.ANY) {
    return replyTo(query, Rcode.Refused);
  }
  const answers = all?.filter((one) => type === one.type || type === RecordType.ANY) ?? [];
  // The SOA record says how long a negative answer may be cached (RFC 2308).
  const soa = soaRecord(zone, all ? TTL_SECONDS : NAME_ERROR_TTL_SECONDS);
  return replyTo(query, all ? Rcode.NoError : Rcode.NameError, {
    flags: Flag.Authoritative,
    answers,
    authorities: answers.length === 0 ? [soa] : [],
  });
}

/** The records that RFC 6303 gives a locally served zone. */
function apexRecords(zone: Name): ResourceRecord[] {
  return [soaRecord(zone, TTL_SECONDS), record(zone, RecordType.NS, encodeName(zone))];
}

function soaRecord(zone: Name, ttl: number): ResourceRecord {
  const timers = { serial: 1, refresh: 3600, retry: 1200, expire: 604_800, minimum: TTL_SECONDS };
  const data = concat(
    encodeName(zone),
    encodeName(['nobody', 'invalid']),
    ...Object.values(timers).map((value) => uintBytes(value, 4)),
  );
  return record(zone, RecordType.SOA, data, ttl);
}

function record(name: Name, type: number, data: Uint8Array, ttl = TTL_SECONDS): ResourceRecord {
  return { name, type, class: RecordClass.IN, ttl, data };
}

/** The address that a reverse name stands for. */
function addressIn(name: Name): Uint8Array | undefined {
  const nibbles = relativeTo(IPV6_REVERSE, name);
  if (nibbles?.length === 32 && nibbles.every(isNibble)) {
    return fromHex([...nibbles].reverse().join(''));
  }
  const octets = relativeTo(IPV4_REVERSE, name);
  const isIpv4 = octets?.length === 4 && octets.every(isOctet);
  return isIpv4 ? Uint8Array.from(octets, Number).reverse() : undefined;
}

function isNibble(label: string): boolean {
  return /^[\da-f]$/.test(label);
}

function isOctet(label: string): boolean {
  return /^(0|[1-9]\d{0,2})$/.test(label) && Number(label) < 256;
}
