/* From a TUN device to a link. */
#include "forwarder.h"

#include <string.h>

/* How one packet of a flow is to travel. */
struct route {
  struct peer *link;
  /* NULL if the link ends at the destination. */
  struct peer *session;
  int protocol, ecn;
  /* The bytes of the link's plaintext before and after the IP packet. */
  size_t head, tail;
};

static bool find_route(struct route *route, const struct flow *flow, const uint8_t *ip) {
  struct peer *peer = flow->peer;
  if (!can_seal(peer))
    return false;
  *route = (struct route){.protocol = flow->key.tun->outbound_protocol, .ecn = ecn_of(ip)};
  if (peer->is_link) {
    route->link = peer;
    route->head = 2;
    return can_send(peer);
  }
  route->link = forwarder.links[peer->port];
  route->session = peer;
  route->head = switch_header_length(peer->path) + DATA_HEADER_BYTES + 1;
  route->tail = TAG_BYTES;
  return peer->path[0] == KIND_SWITCHED && can_send(route->link) && !route->link->is_shortcut;
}

static size_t plain_length(const struct route *route, size_t ip_length) {
  return route->head + ip_length + route->tail;
}

static bool fits(const struct route *route, const struct device *tun, size_t ip_length) {
  return ip_length <= tun->mtu && plain_length(route, ip_length) + SEAL_BYTES <= route->link->mtu;
}

static void count_frame(struct peer *link, size_t length) {
  count_sent(link, 1, length, length + SEAL_BYTES);
}

/* Returns where the IP packet goes. */
static uint8_t *begin_packet(const struct route *route) {
  uint8_t *plain = begin_frame(route->link, route->ecn);
  if (route->session)
    memcpy(plain, route->session->path, switch_header_length(route->session->path));
  else
    plain[0] = KIND_DIRECT;
  plain[route->head - 1] = route->protocol;
  return plain + route->head;
}

static void end_packet(const struct route *route, uint8_t *ip, size_t length) {
  struct peer *session = route->session;
  uint8_t *frame = ip - 1 - DATA_HEADER_BYTES;
  if (session && !seal_frame(session->sealing_keys, frame, SEAL_BYTES + 1 + length, 0))
    return;
  end_frame(plain_length(route, length));
  count_frame(route->link, plain_length(route, length));
}

static void send_session_piece(const struct route *route, const uint8_t *header,
                               const uint8_t *bytes, size_t length) {
  size_t path_bytes = switch_header_length(route->session->path);
  uint8_t *plain = begin_frame(route->link, route->ecn);
  memcpy(plain, route->session->path, path_bytes);
  memcpy(plain + path_bytes, header, PIECE_HEADER_BYTES);
  copy_payload(plain + path_bytes + PIECE_HEADER_BYTES, bytes, length);
  end_frame(path_bytes + PIECE_HEADER_BYTES + length);
  count_frame(route->link, path_bytes + PIECE_HEADER_BYTES + length);
}

/* Each piece but the last is as long as a segment's own frame, so it passes wherever that would. */
static void send_pieces(const struct route *route, const uint8_t *frame, size_t length,
                        size_t segment_length) {
  size_t alone = SEAL_BYTES + (route->session ? 1 : route->head) + segment_length;
  size_t room = alone - PIECE_HEADER_BYTES;
  uint8_t header[PIECE_HEADER_BYTES];
  memcpy(header, frame, DATA_HEADER_BYTES);
  header[0] = FRAME_PIECE;
  header[PIECE_NUMBER] = 0;
  header[PIECE_COUNT] = (length - DATA_HEADER_BYTES + room - 1) / room;
  for (size_t offset = DATA_HEADER_BYTES; offset < length; offset += room) {
    size_t bytes = length - offset < room ? length - offset : room;
    if (route->session)
      send_session_piece(route, header, frame + offset, bytes);
    else
      send_piece(route->link, route->ecn, header, frame + offset, bytes);
    header[PIECE_NUMBER]++;
  }
}

static void send_unit(const struct route *route, const struct tso_packet *tso, size_t first,
                      size_t segments) {
  static uint8_t frame[MAX_UNIT_FRAME_BYTES];
  uint8_t *plain = frame + DATA_HEADER_BYTES;
  plain[0] = UNIT_MARK;
  put16(plain + UNIT_SEGMENT_BYTES, tso->segment_bytes);
  plain[UNIT_PROTOCOL] = route->protocol;
  copy_segments(plain + UNIT_HEADER_BYTES, tso, first, segments);

  size_t ip_length = length_of_segments(tso, first, segments);
  size_t length = SEAL_BYTES + UNIT_HEADER_BYTES + ip_length;
  size_t segment_length = length_of_segments(tso, 0, 1);
  struct peer *peer = route->session ? route->session : route->link;
  if (!seal_frame(peer->sealing_keys, frame, length, 0))
    return;
  send_pieces(route, frame, length, segment_length);
  count(&forwarder.totals, TOTAL_UNITS_SENT, 1);
  if (route->session)
    return;
  size_t bytes = ip_length + (segments - 1) * tso->payload_offset + segments * route->head;
  count_sent(peer, segments, bytes, plain_length(route, segment_length) + SEAL_BYTES);
}

static size_t segments_per_unit(const struct peer *peer, const struct tso_packet *tso) {
  if (!peer->sealing_keys->allows_units || forwarder.now >= peer->units_end_at ||
      find_transport(tso->ip, tso->length, PROTOCOL_TCP) != tso->tcp_offset ||
      length_of_segments(tso, 0, 1) < LEAST_UNIT_IP_BYTES)
    return 1;
  size_t most = peer->unit_bytes / tso->segment_bytes;
  if (most > MAX_UNIT_SEGMENTS)
    most = MAX_UNIT_SEGMENTS;
  if (most < 2)
    return 1;
  /* Equal units, rather than full ones and a remnant. */
  size_t units = (tso->segment_count + most - 1) / most;
  return (tso->segment_count + units - 1) / units;
}

static void send_segments(const struct route *route, const struct tso_packet *tso, size_t step) {
  for (size_t first = 0; first < tso->segment_count; first += step) {
    size_t left = tso->segment_count - first;
    if (step > 1 && left > 1) {
      send_unit(route, tso, first, left < step ? left : step);
    } else {
      uint8_t *ip = begin_packet(route);
      cut_segment(ip, tso, first);
      end_packet(route, ip, length_of_segments(tso, first, 1));
    }
  }
}

static void send_whole(const struct route *route, const struct tun_input *input) {
  uint8_t *ip = begin_packet(route);
  memcpy(ip, input->ip, input->length);
  finish_checksum(ip, input->length, &input->virtio);
  end_packet(route, ip, input->length);
}

static bool send_flow(struct flow *flow, const struct tun_input *input) {
  struct route route;
  struct tso_packet tso;
  bool is_tso = input->virtio.gso_type != VIRTIO_NET_HDR_GSO_NONE;
  bool is_valid = is_tso ? parse_tso(&tso, &input->virtio, input->ip, input->length)
                         : is_well_formed(&input->virtio, input->length);
  if (!is_valid || !find_route(&route, flow, input->ip))
    return false;
  if (!fits(&route, flow->key.tun, is_tso ? length_of_segments(&tso, 0, 1) : input->length)) {
    raise_barrier(&flow->barrier);
    return false;
  }

  if (is_tso)
    send_segments(&route, &tso, segments_per_unit(flow->peer, &tso));
  else
    send_whole(&route, input);

  size_t packets = is_tso ? tso.segment_count : 1;
  size_t bytes = input->length + (is_tso ? (packets - 1) * tso.payload_offset : 0);
  count_flow(flow, packets, bytes);
  if (route.session)
    count_sent(route.session, packets, bytes, 0);
  return true;
}

void forward_from_tun(struct device *tun, const struct tun_input *input) {
  struct flow *flow = flow_of(tun, NULL, input->ip, input->length);
  if (flow && !is_held_back(&flow->barrier) && send_flow(flow, input))
    return;
  struct event event = {.type = EVENT_TUN_FRAME, .id = tun->entry.id};
  struct queued *queued = enqueue(&tun->share, &event, input->ip, input->length);
  if (queued)
    queued->virtio = input->virtio;
  else
    count(tun, DEVICE_DROPPED, 1);
}
