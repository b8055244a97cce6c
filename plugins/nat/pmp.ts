/** NAT-PMP (RFC 6886). */
import { concat, formatIp, readUint, uintBytes, type HostPort } from '../../core/index.ts';
import { usableOutside } from './addresses.ts';
import { Epoch } from './epoch.ts';
import type { Gateway, Mapping } from './gateway.ts';

/** PCP shares both. */
export const SERVER_PORT = 5351;
export const RESPONSE_BIT = 0x80;

const VERSION = 0;
const Opcode = { Address: 0, MapUdp: 1 };
const Offset = { Result: 2, Epoch: 4, Address: 8, InsidePort: 8, OutsidePort: 10, Lifetime: 12 };
const RESULTS = [
  '',
  'its version is another',
  'it is not allowed',
  'it has no address',
  'it is full',
];

export async function mapByPmp(
  gateway: Gateway,
  port: number,
  seconds: number,
  previous?: HostPort,
): Promise<Mapping> {
  const { host } = await askAddress(gateway);
  const reply = await exchange(
    gateway,
    mapRequest(port, previous?.port ?? port, seconds),
    // The reply to a deletion may still be on its way.
    (bytes) =>
      bytes.length >= 16 &&
      readUint(bytes, Offset.InsidePort, 2) === port &&
      readUint(bytes, Offset.Lifetime, 4) > 0,
  );
  const epoch = new Epoch(gateway.now, readUint(reply, Offset.Epoch, 4));
  return {
    host,
    port: readUint(reply, Offset.OutsidePort, 2),
    seconds: readUint(reply, Offset.Lifetime, 4),
    async isIntact() {
      const current = await askAddress(gateway);
      return epoch.advanceTo(current.epoch) && current.host === host;
    },
    release: () => gateway.send({ host: gateway.host, port: SERVER_PORT }, mapRequest(port, 0, 0)),
  };
}

function mapRequest(inside: number, outside: number, seconds: number): Uint8Array {
  const ports = concat(uintBytes(inside, 2), uintBytes(outside, 2));
  return concat([VERSION, Opcode.MapUdp, 0, 0], ports, uintBytes(seconds, 4));
}

async function askAddress(gateway: Gateway): Promise<{ host: string; epoch: number }> {
  const request = Uint8Array.of(VERSION, Opcode.Address);
  const reply = await exchange(gateway, request, (bytes) => bytes.length >= 12);
  const host = formatIp(reply.subarray(Offset.Address, Offset.Address + 4));
  return { host: usableOutside(gateway.host, host), epoch: readUint(reply, Offset.Epoch, 4) };
}

/** A refusal may be no more than a header, so `isWhole` is asked of the others only. */
async function exchange(
  gateway: Gateway,
  request: Uint8Array,
  isWhole: (reply: Uint8Array) => boolean,
): Promise<Uint8Array> {
  const resultOf = (bytes: Uint8Array): number => readUint(bytes, Offset.Result, 2);
  const isReply = (bytes: Uint8Array): boolean =>
    bytes.length >= 4 &&
    bytes[1] === (request[1] | RESPONSE_BIT) &&
    (resultOf(bytes) !== 0 || (bytes[0] === VERSION && isWhole(bytes)));
  const reply = await gateway.ask(
    [{ host: gateway.host, port: SERVER_PORT }],
    [request],
    (bytes) => (isReply(bytes) ? bytes : undefined),
  );
  const result = resultOf(reply);
  if (result !== 0) {
    throw new Error(`${gateway.host} refused: ${RESULTS[result] ?? `code ${result}`}`);
  }
  return reply;
}
