/** The byte that says whom a packet between two nodes is for. 128 and above are for private use. */
export const Protocol = {
  Check: 0,
  Message: 1,
  Ipv6: 2,
  Channel: 3,
  ToExit: 4,
  FromExit: 5,
  Site: 6,
} as const;

/** The most that a protocol may put in one packet. */
export const MAX_PAYLOAD_BYTES = 1500;
