/* Plays a peer: makes a burst of link frames from a short description. */
#include "harness.h"

enum { FRAME_ROOM = 4096 };

/* What is inside the link's seal. */
enum content { DIRECT, SESSION, RELAYED, FRAGMENT };

struct burst {
  enum content content;
  int link, sender, protocol;
  /* Which of each peer's two slots of keys it seals with. */
  int generation;
  struct delivery delivery;
  int socket;
  bool is_header_only;
  uint8_t switch_header[SWITCH_FIXED_BYTES + UINT8_MAX];
  struct damage packet_damage, plaintext_damage, datagram_damage;
  size_t datagrams;
};

static int keys_slot(const struct burst *burst, int peer) {
  return 2 * peer + burst->generation;
}

/* Gives the frame's length. `header_bytes` is 0 to seal it all. */
static size_t seal_as_peer(int slot, uint8_t *frame, size_t plain_length, size_t header_bytes) {
  uint32_t counter = model.keys[slot].peer_counter++;
  frame[0] = header_bytes ? FRAME_HEADER_ONLY | header_bytes : FRAME_DATA;
  put32(frame + FRAME_INDEX, index_of_keys(slot));
  put32(frame + FRAME_COUNTER, counter);
  write_tag(frame + DATA_HEADER_BYTES + plain_length, slot, counter,
            header_bytes ? header_bytes : plain_length);
  return SEAL_BYTES + plain_length;
}

static void post_frame(struct burst *burst, const uint8_t *frame, size_t length) {
  static uint8_t datagram[FRAME_ROOM];
  size_t prefix = burst->socket == ETHERNET_SLOT ? LENGTH_PREFIX_BYTES : 0;
  put16(datagram, length);
  memcpy(datagram + prefix, frame, length);
  length = apply_damage(&burst->datagram_damage, burst->datagrams++, datagram, prefix + length);
  post(burst->socket, &burst->delivery, datagram, length);
}

/* `body` is a session's frame or piece if the burst is switched, and otherwise a packet. */
static void post_in_link_frame(struct burst *burst, const uint8_t *body, size_t length) {
  static uint8_t frame[FRAME_ROOM];
  uint8_t *plain = frame + DATA_HEADER_BYTES;
  size_t head = 1;
  if (burst->content == SESSION || burst->content == RELAYED) {
    head = switch_header_length(burst->switch_header);
    memcpy(plain, burst->switch_header, head);
  } else {
    plain[0] = burst->content == DIRECT ? KIND_DIRECT : KIND_FRAGMENT;
  }
  memcpy(plain + head, body, length);
  size_t header_bytes = burst->is_header_only ? relayed_header_bytes(plain, head + length) : 0;
  length = apply_damage(&burst->plaintext_damage, burst->datagrams, plain, head + length);
  post_frame(burst, frame,
             seal_as_peer(keys_slot(burst, burst->link), frame, length, header_bytes));
}

static void post_packets(struct burst *burst, const struct shape *shape) {
  static uint8_t frame[FRAME_ROOM];
  uint8_t *plain = frame + DATA_HEADER_BYTES;
  size_t count = TAKE_ONE_OF(1, 2, 4, 140);
  size_t last_bytes = take_rarely(2) ? take_bits(8) : shape->segment_bytes;
  for (size_t number = 0; number < count && can_afford(1, shape->segment_bytes); number++) {
    size_t payload_bytes = number + 1 < count ? shape->segment_bytes : last_bytes;
    plain[0] = burst->protocol;
    size_t length = 1 + write_packet(plain + 1, shape, number, payload_bytes);
    length = apply_damage(&burst->packet_damage, number, plain, length);
    if (burst->sender == burst->link) {
      post_in_link_frame(burst, plain, length);
    } else {
      length = seal_as_peer(keys_slot(burst, burst->sender), frame, length, 0);
      post_in_link_frame(burst, frame, length);
    }
  }
}

static void post_pieces(struct burst *burst, const uint8_t *frame, size_t length) {
  static uint8_t piece[FRAME_ROOM];
  size_t room = TAKE_ONE_OF(1400, 200);
  size_t count = (length - DATA_HEADER_BYTES + room - 1) / room;
  size_t end = take_rarely(2) ? 1 : count;
  memcpy(piece, frame, DATA_HEADER_BYTES);
  piece[0] = FRAME_PIECE;
  piece[PIECE_COUNT] = count;
  for (size_t number = 0; number < end && can_afford(1, 0); number++) {
    size_t offset = DATA_HEADER_BYTES + number * room;
    size_t bytes = length - offset < room ? length - offset : room;
    piece[PIECE_NUMBER] = number;
    memcpy(piece + PIECE_HEADER_BYTES, frame + offset, bytes);
    if (burst->sender == burst->link)
      post_frame(burst, piece, PIECE_HEADER_BYTES + bytes);
    else
      post_in_link_frame(burst, piece, PIECE_HEADER_BYTES + bytes);
  }
}

static void post_unit(struct burst *burst, const struct shape *shape) {
  static uint8_t frame[PACKET_ROOM];
  uint8_t *plain = frame + DATA_HEADER_BYTES;
  size_t payload_bytes = take_payload_bytes(shape);
  if (!can_afford(payload_bytes / (shape->segment_bytes + 8), payload_bytes))
    return;
  plain[0] = UNIT_MARK;
  put16(plain + UNIT_SEGMENT_BYTES, shape->segment_bytes);
  plain[UNIT_PROTOCOL] = burst->protocol;
  size_t length = write_packet(plain + UNIT_HEADER_BYTES, shape, 0, payload_bytes);
  length = apply_damage(&burst->packet_damage, 0, plain, UNIT_HEADER_BYTES + length);
  post_pieces(burst, frame, seal_as_peer(keys_slot(burst, burst->sender), frame, length, 0));
}

/* More sessions begin a unit than the forwarder can assemble at once. */
static void post_crowd(struct burst *burst) {
  uint8_t piece[PIECE_HEADER_BYTES + 1] = {FRAME_PIECE, [PIECE_COUNT] = 2};
  for (int session = LINKS; session < PEERS && can_afford(4, 0); session++) {
    ensure_peer(session);
    put32(piece + FRAME_INDEX, index_of_keys(2 * session));
    post_in_link_frame(burst, piece, sizeof piece);
  }
}

static void take_switch_header(struct burst *burst) {
  uint8_t *header = burst->switch_header;
  size_t label_bytes = TAKE_ONE_OF(2, 100, MAX_LABEL_BYTES, UINT8_MAX - 1);
  header[0] = KIND_SWITCHED;
  header[SWITCH_LABEL_BYTES] = header[SWITCH_CURSOR] = label_bytes;
  if (burst->content != RELAYED)
    return;
  int next_link = take_bits(2), port = port_of_link(next_link);
  ensure_peer(next_link);
  header[SWITCH_CURSOR] = label_bytes - (take_rarely(2) ? 1 : 2);
  header[SWITCH_HOPS] = TAKE_ONE_OF(0, 2, MAX_HOPS - 2, MAX_HOPS - 1);
  put32(header + SWITCH_MARK, take_rarely(3) ? OWN_MARK : 0);
  uint8_t *label = header + SWITCH_FIXED_BYTES + header[SWITCH_CURSOR];
  put16(label, port < LONG_LABEL ? port << 8 : LONG_LABEL << 8 | port);
}

static void take_oddities(struct burst *burst) {
  burst->generation = take_rarely(2);
  burst->delivery.is_truncated = take_rarely(3);
  burst->delivery.is_broadcast = take_rarely(3);
  burst->delivery.error = take_rarely(3) ? -ENETDOWN : 0;
  if (take_rarely(3))
    burst->socket = !burst->socket;
  int peer = take_bits(1) ? burst->link : burst->sender;
  model.keys[keys_slot(burst, peer)].peer_counter +=
      TAKE_ONE_OF(0, -1, -2, 40, 2016, -2017, 2048, FIRST_OUT_OF_BAND);
}

static void take_route(struct burst *burst) {
  burst->sender = take_peer();
  burst->link = burst->delivery.link = burst->sender % LINKS;
  burst->socket = socket_of_link(burst->link);
  ensure_peer(burst->sender);
  if (burst->sender < LINKS) {
    burst->content = take_rarely(3) ? FRAGMENT : DIRECT;
    return;
  }
  burst->content = take_bits(1) ? RELAYED : SESSION;
  burst->is_header_only = take_bits(1);
  take_switch_header(burst);
}

void post_link_frames(void) {
  struct burst burst = {0};
  take_route(&burst);
  burst.delivery.ecn = take_bits(2);
  burst.delivery.allows_gro = take_bits(1);
  if (take_rarely(2))
    take_oddities(&burst);
  if (take_bits(1)) {
    burst.packet_damage = take_damage();
    burst.plaintext_damage = take_damage();
    burst.datagram_damage = take_damage();
  }

  int tun = FIRST_TUN + take_rarely(2);
  ensure_device(tun);
  burst.protocol = model.devices[tun].inbound_protocol;
  struct shape shape = take_shape();
  uint8_t sample[IPV6_HEADER_BYTES + 8 + TCP_MAX_HEADER_BYTES];
  if (!take_rarely(2))
    add_flow(tun, burst.sender, true, sample, write_packet(sample, &shape, 0, 0));

  if (!take_bits(1))
    post_packets(&burst, &shape);
  else if (take_rarely(4))
    post_crowd(&burst);
  else
    post_unit(&burst, &shape);
}
