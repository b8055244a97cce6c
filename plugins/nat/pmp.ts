/** NAT-PMP (RFC 6886). */
import { concat, formatIp, readUint, uintBytes, type HostPort } from '../../core/index.ts';
import { checkExternalAddress } from './addresses.ts';
import { Epoch } from './epoch.ts';
import type { Gateway, MappingProtocol } from './gateway.ts';

const SERVER_PORT = 5351;
/** PCP, the successor of NAT-PMP, shares this bit and the server's port. */
export const RESPONSE_BIT = 0x80;

const VERSION = 0;
const Opcode = { Address: 0, MapUdp: 1 };
const Offset = { Result: 2, Epoch: 4, Address: 8, InternalPort: 8, ExternalPort: 10, Lifetime: 12 };
const RESULTS = [
  '',
  'its version is another',
  'it is not allowed',
  'it has no address',
  'it is full',
];

export const mapByPmp: MappingProtocol = async (gateway, port, seconds, previous) => {
  const { host } = await askAddress(gateway);
  const reply = await exchange(
    gateway,
    mapRequest(port, previous?.port ?? port, seconds),
    // The reply to a deletion may still be on its way.
    (bytes) =>
      bytes.length >= 16 &&
      readUint(bytes, Offset.InternalPort, 2) === port &&
      readUint(bytes, Offset.Lifetime, 4) > 0,
  );
  const epoch = new Epoch(gateway.now, readUint(reply, Offset.Epoch, 4));
  return {
    host,
    port: readUint(reply, Offset.ExternalPort, 2),
    seconds: readUint(reply, Offset.Lifetime, 4),
    async isIntact() {
      const current = await askAddress(gateway);
      return epoch.advanceTo(current.epoch) && current.host === host;
    },
    release: () => gateway.send(serverOf(gateway), mapRequest(port, 0, 0)),
  };
};

export function serverOf({ host }: Gateway): HostPort {
  return { host, port: SERVER_PORT };
}

function mapRequest(internalPort: number, externalPort: number, seconds: number): Uint8Array {
  const ports = concat(uintBytes(internalPort, 2), uintBytes(externalPort, 2));
  return concat([VERSION, Opcode.MapUdp, 0, 0], ports, uintBytes(seconds, 4));
}

async function askAddress(gateway: Gateway): Promise<{ host: string; epoch: number }> {
  const request = Uint8Array.of(VERSION, Opcode.Address);
  const reply = await exchange(gateway, request, (bytes) => bytes.length >= 12);
  const host = formatIp(reply.subarray(Offset.Address, Offset.Address + 4));
  return {
    host: checkExternalAddress(gateway.host, host),
    epoch: readUint(reply, Offset.Epoch, 4),
  };
}

/** An error reply may be only a header, so `isComplete` checks successful replies only. */
async function exchange(
  gateway: Gateway,
  request: Uint8Array,
  isComplete: (reply: Uint8Array) => boolean,
): Promise<Uint8Array> {
  const resultOf = (bytes: Uint8Array): number => readUint(bytes, Offset.Result, 2);
  const isReply = (bytes: Uint8Array): boolean =>
    bytes.length >= 4 &&
    bytes[1] === (request[1] | RESPONSE_BIT) &&
    (resultOf(bytes) !== 0 || (bytes[0] === VERSION && isComplete(bytes)));
  const reply = await gateway.ask([serverOf(gateway)], [request], (bytes) =>
    isReply(bytes) ? bytes : undefined,
  );
  const result = resultOf(reply);
  if (result !== 0) {
    throw new Error(`${gateway.host} refused: ${RESULTS[result] ?? `code ${result}`}`);
  }
  return reply;
}
