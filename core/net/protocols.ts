/** The byte that says whom a packet between two nodes is for. 128 and above are for private use. */
export const Protocol = {
  Check: 0,
  Message: 1,
  Ipv6: 2,
  Channel: 3,
  ToExit: 4,
  FromExit: 5,
  Site: 6,
  UnitGrant: 7,
  /** Marks the plaintext of a unit, on a link as well. It never reaches a handler. */
  Unit: 12,
} as const;

/** Whether the protocol's payload is an IP packet. */
export function carriesIp(protocol: number): boolean {
  return protocol === Protocol.Ipv6 || (protocol >= Protocol.ToExit && protocol <= Protocol.Site);
}

/** The most that a protocol may put in one packet. */
export const MAX_PAYLOAD_BYTES = 1500;
