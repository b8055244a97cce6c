/** The Port Control Protocol (RFC 6887), for one IPv4 mapping. */
import {
  concat,
  equalBytes,
  formatIp,
  parseIp,
  readUint,
  uintBytes,
  type HostPort,
} from '../../core/index.ts';
import { IpProtocol } from '../common/ip/header.ts';
import { nearestFirst, checkExternalAddress } from './addresses.ts';
import { Epoch } from './epoch.ts';
import { ANY_HOST, type Gateway, type MappingProtocol } from './gateway.ts';
import { RESPONSE_BIT, serverOf } from './pmp.ts';

export const NONCE_BYTES = 12;

const VERSION = 2;
const Opcode = { Announce: 0, Map: 1 };
const HEADER_BYTES = 24;
const MAP_BYTES = 60;
const Offset = {
  Result: 3,
  Lifetime: 4,
  Epoch: 8,
  Protocol: 36,
  InternalPort: 40,
  ExternalPort: 42,
  ExternalAddress: 44,
};
const IPV4_MAPPED = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff];

const Result = { Success: 0, UnsupportedVersion: 1, AddressMismatch: 12 };
const REFUSALS: Partial<Record<number, string>> = {
  [Result.UnsupportedVersion]: 'its version is another',
  2: 'it is not allowed',
  7: 'it has no address',
  8: 'it is full',
  10: "this host's quota is used up",
  [Result.AddressMismatch]: 'another NAT lies in between',
};

export const mapByPcp: MappingProtocol = async (gateway, port, seconds, previous) => {
  const suggested = previous ?? { host: ANY_HOST, port };
  // A request must name its own source address. The kernel picks that, and the gateway checks it.
  for (const client of clientAddresses(gateway)) {
    const request = (lifetime: number, external: HostPort): Uint8Array =>
      concat(header(Opcode.Map, lifetime, client), mapPayload(gateway.nonce, port, external));
    const reply = await exchange(gateway, request(seconds, suggested));
    if (reply[Offset.Result] === Result.AddressMismatch) continue;
    checkResult(gateway, reply[Offset.Result]);

    const epoch = new Epoch(gateway.now, readUint(reply, Offset.Epoch, 4));
    return {
      host: checkExternalAddress(
        gateway.host,
        ipv4In(reply.subarray(Offset.ExternalAddress, MAP_BYTES)),
      ),
      port: readUint(reply, Offset.ExternalPort, 2),
      seconds: readUint(reply, Offset.Lifetime, 4),
      async isIntact() {
        const announced = await exchange(gateway, header(Opcode.Announce, 0, client));
        checkResult(gateway, announced[Offset.Result]);
        return epoch.advanceTo(readUint(announced, Offset.Epoch, 4));
      },
      release: () => gateway.send(serverOf(gateway), request(0, { host: ANY_HOST, port: 0 })),
    };
  }
  throw refusal(gateway, Result.AddressMismatch);
};

function clientAddresses({ host, localHost, network }: Gateway): string[] {
  return localHost === ANY_HOST ? nearestFirst(host, network.localAddresses()) : [localHost];
}

function header(opcode: number, seconds: number, client: string): Uint8Array {
  return concat([VERSION, opcode, 0, 0], uintBytes(seconds, 4), IPV4_MAPPED, parseIp(client));
}

function mapPayload(nonce: Uint8Array, port: number, external: HostPort): Uint8Array {
  const ports = concat(uintBytes(port, 2), uintBytes(external.port, 2));
  return concat(nonce, [IpProtocol.Udp, 0, 0, 0], ports, IPV4_MAPPED, parseIp(external.host));
}

function exchange(gateway: Gateway, request: Uint8Array): Promise<Uint8Array> {
  return gateway.ask([serverOf(gateway)], [request], (reply) =>
    answers(reply, request) ? reply : undefined,
  );
}

function answers(reply: Uint8Array, request: Uint8Array): boolean {
  if (reply.length < 4) return false;
  const result = reply[Offset.Result];
  // A NAT-PMP server rejects the version in its own format, whose result ends in the same byte.
  if (result === Result.UnsupportedVersion) return true;
  if (reply[0] !== VERSION || reply[1] !== (request[1] | RESPONSE_BIT)) return false;
  if (reply.length < request.length) return result !== Result.Success;
  if (request[1] === Opcode.Announce) return true;

  const isSame = (from: number, length: number): boolean =>
    equalBytes(reply.subarray(from, from + length), request.subarray(from, from + length));
  if (!isSame(HEADER_BYTES, NONCE_BYTES)) return false;
  if (result !== Result.Success) return true;
  // The reply to a deletion may still be on its way.
  const isMapped = readUint(reply, Offset.Lifetime, 4) > 0;
  return isMapped && isSame(Offset.Protocol, 1) && isSame(Offset.InternalPort, 2);
}

function checkResult(gateway: Gateway, result: number): void {
  if (result !== Result.Success) throw refusal(gateway, result);
}

function refusal({ host }: Gateway, result: number): Error {
  return new Error(`${host} refused: ${REFUSALS[result] ?? `code ${result}`}`);
}

function ipv4In(address: Uint8Array): string | undefined {
  const isIpv4 = IPV4_MAPPED.every((byte, i) => address[i] === byte);
  return isIpv4 ? formatIp(address.subarray(IPV4_MAPPED.length)) : undefined;
}
