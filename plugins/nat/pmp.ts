/** NAT-PMP (RFC 6886). */
import { concat, readUint, uintBytes } from '../../core/index.ts';
import type { Gateway, Mapping } from './gateway.ts';

const PORT = 5351;
const VERSION = 0;
const Operation = { Address: 0, MapUdp: 1 };
const REPLY_BIT = 0x80;
const Reply = { Result: 2, Address: 8, OutsidePort: 10, Seconds: 12 };
const RESULTS = [
  '',
  'its version is another',
  'it is not allowed',
  'it has no address',
  'it is full',
];

export async function mapByPmp(gateway: Gateway, port: number, seconds: number): Promise<Mapping> {
  const address = await exchange(gateway, Operation.Address, [], 12);
  const ports = concat([0, 0], uintBytes(port, 2), uintBytes(port, 2), uintBytes(seconds, 4));
  const mapping = await exchange(gateway, Operation.MapUdp, ports, 16);
  return {
    host: address.subarray(Reply.Address, Reply.Address + 4).join('.'),
    port: readUint(mapping, Reply.OutsidePort, 2),
    seconds: readUint(mapping, Reply.Seconds, 4),
  };
}

async function exchange(
  gateway: Gateway,
  operation: number,
  body: ArrayLike<number>,
  replyBytes: number,
): Promise<Uint8Array> {
  const isReply = (bytes: Uint8Array): boolean =>
    bytes.length >= replyBytes && bytes[0] === VERSION && bytes[1] === (operation | REPLY_BIT);
  const reply = await gateway.ask(
    [{ host: gateway.host, port: PORT }],
    concat([VERSION, operation], body),
    (bytes) => (isReply(bytes) ? new Uint8Array(bytes) : undefined),
  );
  const result = readUint(reply, Reply.Result, 2);
  if (result !== 0) {
    throw new Error(`${gateway.host} refused: ${RESULTS[result] ?? `code ${result}`}`);
  }
  return reply;
}
