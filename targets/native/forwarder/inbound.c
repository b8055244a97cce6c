/* From a link to a TUN device, or on to the relay. */
#include "forwarder.h"

#include <string.h>

/* One frame on its way in. */
struct arrival {
  struct peer *link;
  int ecn;
  /* If it goes to the engine after all, that must not open these layers again. */
  int opened_layers;
  /* Its innermost frame names no keys of this node's, as a handshake does not. */
  bool is_keyless;
};

/* Whether the forwarder has dealt with a frame, be it by dropping it. */
enum outcome { FOR_ENGINE, DONE };

static enum outcome reject(const struct peer *peer) {
  count(&forwarder.totals, peer->is_link ? TOTAL_LINK_UNAUTHENTIC : TOTAL_SESSION_UNAUTHENTIC, 1);
  return DONE;
}

static bool is_out_of_band(const uint8_t *frame) {
  return get32(frame + FRAME_COUNTER) >= FIRST_OUT_OF_BAND;
}

static bool open_new_frame(struct keys *keys, uint8_t *frame, size_t length) {
  return open_frame(keys, frame, length) && accept_counter(keys, get32(frame + FRAME_COUNTER));
}

/* The flow that takes this packet now, with its congestion mark. */
static struct flow *admit(struct peer *sender, int protocol, int ecn, uint8_t *ip, size_t length) {
  struct device *tun = carries_ip(protocol) ? forwarder.tun_by_protocol[protocol] : NULL;
  struct flow *flow = flow_of(tun, sender, ip, length);
  if (!flow || is_held_back(&flow->barrier) || !merge_ecn(ip, ecn))
    return NULL;
  if (ecn == ECN_CE)
    count(sender, PEER_MISSED, 1);
  return flow;
}

static void count_delivered(struct flow *flow, size_t packets, size_t bytes) {
  count_flow(flow, packets, bytes);
  count(flow->peer, PEER_DELIVERED_BYTES, bytes);
}

/* `packet` begins with its protocol. */
static enum outcome deliver(struct peer *sender, int ecn, uint8_t *packet, size_t length) {
  struct flow *flow = length > 0 ? admit(sender, packet[0], ecn, packet + 1, length - 1) : NULL;
  if (!flow)
    return FOR_ENGINE;
  write_to_tun(flow->key.tun, packet + 1, length - 1);
  count_delivered(flow, 1, length - 1);
  return DONE;
}

static size_t bytes_in_segments(const struct tso_packet *tso) {
  return tso->length + (tso->segment_count - 1) * tso->payload_offset;
}

static void deliver_unit(const struct arrival *arrival, struct peer *sender,
                         const struct unit *unit, const struct tso_packet *tso) {
  int protocol = unit->frame[DATA_HEADER_BYTES + UNIT_PROTOCOL];
  uint8_t *ip = unit->frame + DATA_HEADER_BYTES + UNIT_HEADER_BYTES;
  struct virtio_net_hdr virtio = make_tso(ip, tso->length, tso->tcp_offset, tso->segment_bytes);
  struct flow *flow = admit(sender, protocol, unit->ecn, ip, tso->length);
  if (flow) {
    write_unit_to_tun(flow->key.tun, &virtio, tso);
    count_delivered(flow, tso->segment_count, bytes_in_segments(tso));
    return;
  }
  report(&sender->entry);
  struct event event = {
      .type = EVENT_UNIT,
      .id = sender->entry.id,
      .protocol = protocol,
      .ecn = unit->ecn,
  };
  struct queued *queued = enqueue(&arrival->link->share, &event, ip, tso->length);
  if (queued)
    queued->virtio = virtio;
  else
    count(arrival->link->from.socket, DEVICE_DROPPED, tso->segment_count);
}

/* The engine may have to answer by the path that a session's last frame took. */
static void note_return_path(struct peer *session, const struct peer *link, const uint8_t *header) {
  memcpy(session->arrival, header, switch_header_length(header));
  session->entry.counts[PEER_ARRIVAL_PORT] = link->port;
}

/* `switch_header` is NULL for a link's own piece. */
static enum outcome receive_piece(const struct arrival *arrival, struct keys *keys,
                                  const uint8_t *switch_header, const uint8_t *piece,
                                  size_t length) {
  struct peer *sender = keys->peer;
  if (!keys->allows_units)
    return reject(sender);
  struct unit *unit = add_piece(sender, arrival->ecn, piece, length);
  struct tso_packet tso;
  if (!unit)
    return DONE;
  if (!open_frame(keys, unit->frame, unit->length) || !parse_unit(&tso, unit) ||
      !accept_counter(keys, get32(unit->frame + FRAME_COUNTER)))
    return reject(sender);

  size_t head = sender->is_link ? 2 : 1;
  size_t bytes = bytes_in_segments(&tso) + tso.segment_count * head;
  size_t largest_frame = SEAL_BYTES + head + length_of_segments(&tso, 0, 1);
  count_received(sender, tso.segment_count, bytes, largest_frame);
  count(&forwarder.totals, TOTAL_UNITS_RECEIVED, 1);
  if (switch_header)
    note_return_path(sender, arrival->link, switch_header);
  deliver_unit(arrival, sender, unit, &tso);
  return DONE;
}

static enum outcome receive_session_frame(struct arrival *arrival, uint8_t *packet, size_t length) {
  uint8_t *frame = packet + switch_header_length(packet);
  length -= switch_header_length(packet);
  struct keys *keys = keys_of(frame, length, false);
  arrival->is_keyless = !keys;
  if (!keys || is_out_of_band(frame)) {
    /* New keys come with a delivery check, whose answer must count what came under the old. */
    report_peers();
    return FOR_ENGINE;
  }
  if (frame[0] == FRAME_PIECE)
    return receive_piece(arrival, keys, packet, frame, length);
  struct peer *session = keys->peer;
  if (!open_new_frame(keys, frame, length))
    return reject(session);
  arrival->opened_layers++;

  if (deliver(session, arrival->ecn, frame + DATA_HEADER_BYTES, length - SEAL_BYTES) ==
      FOR_ENGINE) {
    /* This may be a delivery check, whose answer must count just what came before it. */
    report(&session->entry);
    return FOR_ENGINE;
  }
  count_received(session, 1, length - SEAL_BYTES, length);
  note_return_path(session, arrival->link, packet);
  return DONE;
}

static enum outcome receive_plaintext(struct arrival *arrival, uint8_t *packet, size_t length) {
  struct peer *link = arrival->link;
  if (length == 0)
    return FOR_ENGINE;
  if (packet[0] == KIND_FRAGMENT)
    raise_barrier(&link->barrier);
  if (is_held_back(&link->barrier)) {
    report_peers();
    return FOR_ENGINE;
  }
  if (packet[0] == KIND_DIRECT)
    return deliver(link, arrival->ecn, packet + 1, length - 1);
  if (packet[0] != KIND_SWITCHED || link->is_shortcut)
    return FOR_ENGINE;
  int port = next_port(packet, length);
  if (port == ARRIVED)
    return receive_session_frame(arrival, packet, length);
  return port != MALFORMED && relay(link, port, arrival->ecn, packet, length) ? DONE : FOR_ENGINE;
}

static enum outcome receive_link_frame(struct arrival *arrival, struct keys *keys, uint8_t *frame,
                                       size_t length) {
  if (is_out_of_band(frame)) {
    /* This may be a probe, whose answer tells of the largest frame that came before it. */
    report(&arrival->link->entry);
    return FOR_ENGINE;
  }
  if (frame[0] == FRAME_PIECE)
    return receive_piece(arrival, keys, NULL, frame, length);
  if (!open_new_frame(keys, frame, length))
    return reject(arrival->link);
  arrival->opened_layers++;
  enum outcome outcome = receive_plaintext(arrival, frame + DATA_HEADER_BYTES, length - SEAL_BYTES);
  if (outcome == DONE)
    count_received(arrival->link, 1, length - SEAL_BYTES, length);
  return outcome;
}

/* Gives the frame's length, or 0 if there is none. */
static size_t find_frame(const struct device *socket, uint8_t **frame, size_t length) {
  if (socket->kind == UDP_SOCKET)
    return length;
  if (length < LENGTH_PREFIX_BYTES || get16(*frame) > length - LENGTH_PREFIX_BYTES)
    return 0;
  *frame += LENGTH_PREFIX_BYTES;
  return get16(*frame - LENGTH_PREFIX_BYTES);
}

static bool comes_from(const struct socket_address *address, const struct device *socket,
                       const struct message *message) {
  return address->socket == socket &&
         memcmp(&address->endpoints, &message->from, sizeof message->from) == 0;
}

/* No flood, of a link's own traffic or a stranger's, may take the room for the link's probes. */
static struct share *share_for(struct device *socket, const struct keys *keys, struct peer *link,
                               const uint8_t *frame) {
  if (link)
    return is_out_of_band(frame) ? &link->probe_share : &link->share;
  return keys ? &keys->peer->stray_shares[is_out_of_band(frame)] : &socket->share;
}

void forward_datagram(struct device *socket, const struct message *message, uint8_t *datagram,
                      size_t length) {
  uint8_t *frame = datagram;
  size_t frame_length = find_frame(socket, &frame, length);
  struct keys *keys = keys_of(frame, frame_length, true);
  struct arrival arrival = {.ecn = message->ecn, .is_keyless = !keys};
  if (keys && comes_from(&keys->peer->from, socket, message)) {
    arrival.link = keys->peer;
    if (receive_link_frame(&arrival, keys, frame, frame_length) == DONE) {
      count(socket, DEVICE_RECEIVED, 1);
      return;
    }
  }
  struct event event = {
      .from = message->from,
      .type = EVENT_DATAGRAM,
      .id = socket->entry.id,
      .ecn = message->ecn,
      .opened_layers = arrival.opened_layers,
  };
  struct share *share = share_for(socket, keys, arrival.link, frame);
  if ((arrival.is_keyless && !admit_handshake(share)) || !enqueue(share, &event, datagram, length))
    count(socket, DEVICE_DROPPED, 1);
}
