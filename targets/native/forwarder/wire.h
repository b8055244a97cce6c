/* The parts of the protocol that the forwarder reads and writes. docs/protocol.md has the layouts.
 */
#pragma once

#include "../aead.h"
#include "../bytes.h"

enum { FRAME_DATA = 4, FRAME_PIECE = 7, FRAME_HEADER_ONLY = 0x80 };
enum { FRAME_INDEX = 1, FRAME_COUNTER = 5, DATA_HEADER_BYTES = 9 };
enum { PIECE_NUMBER = 9, PIECE_COUNT = 10, PIECE_HEADER_BYTES = 11 };
enum { SEAL_BYTES = DATA_HEADER_BYTES + TAG_BYTES, MAX_FRAME_BYTES = 1760 };
/* Counters from here on are for out-of-band packets, which are all the engine's. */
enum { FIRST_OUT_OF_BAND = 1 << 30 };

enum { KIND_DIRECT = 4, KIND_SWITCHED = 5, KIND_FRAGMENT = 8 };
/* Below this, a relayed packet is sealed whole. */
enum { LEAST_UNSEALED_BYTES = 128 };

enum {
  SWITCH_LABEL_BYTES = 1,
  SWITCH_CURSOR = 2,
  SWITCH_HOPS = 3,
  SWITCH_MARK = 4,
  SWITCH_FIXED_BYTES = 8,
};
enum { MAX_HOPS = 96, MAX_LABEL_BYTES = 2 * MAX_HOPS, LONG_LABEL = 0x80 };
enum { MAX_SWITCH_BYTES = SWITCH_FIXED_BYTES + MAX_LABEL_BYTES };

/* The protocols that carry IP packets have numbers below MAX_PROTOCOLS. */
enum { MAX_PROTOCOLS = 7, MAX_PAYLOAD_BYTES = 1500 };
enum { UNIT_MARK = 12, UNIT_SEGMENT_BYTES = 1, UNIT_PROTOCOL = 3, UNIT_HEADER_BYTES = 4 };
enum { MAX_UNIT_SEGMENTS = 64, LEAST_UNIT_IP_BYTES = 60 };
enum { MAX_UNIT_FRAME_BYTES = SEAL_BYTES + UNIT_HEADER_BYTES + 65535 };

/* On Ethernet, each frame follows its length. */
enum { LENGTH_PREFIX_BYTES = 2 };

static inline bool carries_ip(int protocol) {
  return protocol == 2 || (protocol >= 4 && protocol < MAX_PROTOCOLS);
}

static inline size_t switch_header_length(const uint8_t *packet) {
  return SWITCH_FIXED_BYTES + packet[SWITCH_LABEL_BYTES];
}

/* How much of a link's plaintext a header-only frame seals; 0 if it may not be one. */
static inline size_t relayed_header_bytes(const uint8_t *packet, size_t length) {
  if (length < SWITCH_FIXED_BYTES || packet[0] != KIND_SWITCHED)
    return 0;
  size_t start = switch_header_length(packet);
  if (start >= length || (packet[start] != FRAME_DATA && packet[start] != FRAME_PIECE))
    return 0;
  size_t bytes = start + (packet[start] == FRAME_DATA ? DATA_HEADER_BYTES : PIECE_HEADER_BYTES);
  return bytes < FRAME_HEADER_ONLY ? bytes : 0;
}
