/*
 * Puts units together from their pieces. Nothing proves a piece until its unit is whole, so little
 * is spent on one: a peer has one unit under way, whose pieces must come in order.
 */
#include "forwarder.h"

#include <string.h>

/* The peers that may have a unit under way at once. The one that began first makes room. */
enum { MAX_ASSEMBLIES = 8 };

struct assembly {
  /* NULL while it is free. */
  const struct peer *peer;
  uint64_t serial;
  int next, piece_count;
  struct unit unit;
};

static struct assembly assemblies[MAX_ASSEMBLIES];
/* Apart from the above, so that only the buffers in use become resident. */
static uint8_t buffers[MAX_ASSEMBLIES][MAX_UNIT_FRAME_BYTES];
static uint64_t units_begun;

static struct assembly *assembly_of(const struct peer *peer) {
  for (int i = 0; i < MAX_ASSEMBLIES; i++) {
    if (assemblies[i].peer == peer)
      return &assemblies[i];
  }
  return NULL;
}

static struct assembly *oldest_assembly(void) {
  struct assembly *oldest = assemblies;
  for (int i = 1; i < MAX_ASSEMBLIES; i++) {
    if (assemblies[i].serial < oldest->serial)
      oldest = &assemblies[i];
  }
  return oldest;
}

static struct assembly *begin_unit(const struct peer *peer, const uint8_t *piece) {
  struct assembly *assembly = assembly_of(peer);
  if (!assembly)
    assembly = assembly_of(NULL);
  if (!assembly)
    assembly = oldest_assembly();
  const struct peer *loser = assembly->peer;
  if (loser)
    count(&forwarder.totals, loser->is_link ? TOTAL_LINK_INCOMPLETE : TOTAL_SESSION_INCOMPLETE, 1);

  uint8_t *frame = buffers[assembly - assemblies];
  memcpy(frame, piece, DATA_HEADER_BYTES);
  frame[0] = FRAME_DATA;
  *assembly = (struct assembly){
      .peer = peer,
      .serial = units_begun++,
      .piece_count = piece[PIECE_COUNT],
      .unit = {.frame = frame, .length = DATA_HEADER_BYTES},
  };
  return assembly;
}

static bool is_next_piece(const struct assembly *assembly, const uint8_t *piece) {
  const uint8_t *frame = assembly->unit.frame;
  return piece[PIECE_NUMBER] == assembly->next && piece[PIECE_COUNT] == assembly->piece_count &&
         memcmp(piece + FRAME_INDEX, frame + FRAME_INDEX, DATA_HEADER_BYTES - FRAME_INDEX) == 0;
}

struct unit *add_piece(struct peer *peer, int ecn, const uint8_t *piece, size_t length) {
  if (length <= PIECE_HEADER_BYTES)
    return NULL;
  bool is_first = piece[PIECE_NUMBER] == 0 && piece[PIECE_COUNT] > 0;
  struct assembly *assembly = is_first ? begin_unit(peer, piece) : assembly_of(peer);
  if (!assembly || !is_next_piece(assembly, piece))
    return NULL;
  struct unit *unit = &assembly->unit;
  size_t bytes = length - PIECE_HEADER_BYTES;
  if (unit->length + bytes > MAX_UNIT_FRAME_BYTES)
    return NULL;

  copy_payload(unit->frame + unit->length, piece + PIECE_HEADER_BYTES, bytes);
  unit->length += bytes;
  if (unit->ecn != ECN_CE)
    unit->ecn = ecn;
  if (++assembly->next < assembly->piece_count)
    return NULL;
  assembly->peer = NULL;
  return unit;
}

void forget_pieces(const struct peer *peer) {
  struct assembly *assembly = assembly_of(peer);
  if (assembly)
    assembly->peer = NULL;
}

bool parse_unit(struct tso_packet *tso, const struct unit *unit) {
  const uint8_t *plain = unit->frame + DATA_HEADER_BYTES;
  if (unit->length < SEAL_BYTES + UNIT_HEADER_BYTES + LEAST_UNIT_IP_BYTES ||
      plain[0] != UNIT_MARK || !carries_ip(plain[UNIT_PROTOCOL]))
    return false;
  const uint8_t *ip = plain + UNIT_HEADER_BYTES;
  size_t length = unit->length - SEAL_BYTES - UNIT_HEADER_BYTES;
  struct virtio_net_hdr virtio = {
      .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
      .gso_type = ip_version(ip) == 4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6,
      .gso_size = get16(plain + UNIT_SEGMENT_BYTES),
      .csum_start = find_transport(ip, length, PROTOCOL_TCP),
  };
  return parse_tso(tso, &virtio, ip, length) && tso->segment_count >= 2 &&
         tso->segment_count <= MAX_UNIT_SEGMENTS &&
         tso->payload_offset + tso->segment_bytes <= MAX_PAYLOAD_BYTES;
}
