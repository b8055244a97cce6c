/* Makes IP packets and TUN frames from short descriptions, and damages them. */
#include "harness.h"

struct shape take_shape(void) {
  struct shape shape = {.tcp_flags = TCP_ACK};
  shape.is_ipv4 = take_bits(1);
  shape.is_udp = take_rarely(2);
  shape.ecn = take_bits(2);
  shape.segment_bytes = take_rarely(2) ? take_bits(11) : TAKE_ONE_OF(140, 24, 1, 1300);
  shape.ip_header_bytes = shape.is_ipv4 ? IPV4_HEADER_BYTES : IPV6_HEADER_BYTES;
  size_t transport_bytes = shape.is_udp ? UDP_HEADER_BYTES : TCP_HEADER_BYTES;
  if (take_rarely(2)) {
    shape.host = take_bits(2);
    shape.tcp_flags ^= take_bits(8);
    shape.ip_header_bytes += take_rarely(2) ? 8 : 0;
    transport_bytes += shape.is_udp ? 0 : TAKE_ONE_OF(0, 4, 12, 40);
  }
  shape.header_bytes = shape.ip_header_bytes + transport_bytes;
  return shape;
}

size_t take_payload_bytes(const struct shape *shape) {
  size_t bytes = shape->segment_bytes * TAKE_ONE_OF(2, 3, 1, 5, 9, 50, 64, 150);
  if (take_bits(1))
    bytes += take_bits(6);
  /* A little more than an IP packet can hold. */
  size_t most = MAX_IP_BYTES + 48 - shape->header_bytes;
  if (bytes > most)
    bytes = most - take_bits(6);
  return bytes;
}

static void write_ip_header(uint8_t *ip, const struct shape *shape, size_t number, int protocol) {
  if (shape->is_ipv4) {
    ip[0] = 4 << 4 | shape->ip_header_bytes / 4;
    ip[1] = shape->ecn;
    put16(ip + IPV4_ID, number);
    ip[IPV4_PROTOCOL] = protocol;
    ip[IPV4_ADDRESSES] = shape->host;
  } else {
    ip[0] = 6 << 4;
    ip[1] = shape->ecn << 4;
    ip[IPV6_NEXT_HEADER] = protocol;
    ip[IPV6_ADDRESSES] = shape->host;
  }
}

/* The payload is zeros, so the checksum need not read it. */
size_t write_packet(uint8_t *ip, const struct shape *shape, size_t number, size_t payload_bytes) {
  size_t length = shape->header_bytes + payload_bytes;
  int protocol = shape->is_udp ? PROTOCOL_UDP : PROTOCOL_TCP;
  memset(ip, 0, length);
  write_ip_header(ip, shape, number, protocol);
  set_ip_length(ip, length);

  uint8_t *transport = ip + shape->ip_header_bytes;
  size_t header_bytes = shape->header_bytes - shape->ip_header_bytes;
  if (shape->is_udp) {
    put16(transport + UDP_LENGTH, header_bytes + payload_bytes);
  } else {
    put32(transport + TCP_SEQUENCE, number * shape->segment_bytes);
    transport[TCP_DATA_OFFSET] = header_bytes / 4 << 4;
    transport[TCP_FLAGS] = shape->tcp_flags;
  }
  uint16_t pseudo_header = sum_pseudo_header(ip, protocol, header_bytes + payload_bytes);
  put16(transport + (shape->is_udp ? UDP_CHECKSUM : TCP_CHECKSUM),
        ~sum_words(pseudo_header, transport, header_bytes));
  return length;
}

struct damage take_damage(void) {
  struct damage damage = {INTACT, 0, 0, 0};
  if (!take_rarely(2))
    return damage;
  damage.kind = TAKE_ONE_OF(FLIPPED, FLIPPED, CUT, EXTENDED);
  damage.packet = take_bits(2);
  damage.offset = take_bits(7);
  damage.bits = take_bits(8);
  return damage;
}

size_t apply_damage(const struct damage *damage, size_t number, uint8_t *bytes, size_t length) {
  if (damage->kind == INTACT || damage->packet != number || length == 0)
    return length;
  if (damage->kind == CUT)
    return damage->offset % length;
  if (damage->kind == FLIPPED) {
    bytes[damage->offset % length] ^= damage->bits;
    return length;
  }
  size_t extension = damage->offset + damage->bits;
  memset(bytes + length, 0, extension);
  return length + extension;
}

static struct virtio_net_hdr take_virtio(const struct shape *shape) {
  struct virtio_net_hdr virtio = {
      .flags = take_rarely(2) ? 0 : VIRTIO_NET_HDR_F_NEEDS_CSUM,
      .csum_start = shape->ip_header_bytes,
      .csum_offset = shape->is_udp ? UDP_CHECKSUM : TCP_CHECKSUM,
  };
  if (!take_rarely(2)) {
    virtio.gso_type = shape->is_ipv4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
    virtio.gso_size = shape->segment_bytes;
  }
  return virtio;
}

/* Damage may have changed the header, so the cost is read from the frame. */
static size_t packets_in(const uint8_t *frame, size_t length, bool offload) {
  struct virtio_net_hdr virtio;
  memcpy(&virtio, frame, sizeof virtio);
  return offload && virtio.gso_size > 0 ? 1 + length / (virtio.gso_size + 8) : 1;
}

void post_tun_frames(void) {
  static uint8_t frame[PACKET_ROOM];
  int tun = FIRST_TUN + take_rarely(2), peer = take_peer();
  ensure_device(tun);
  ensure_peer(peer);
  bool offload = model.devices[tun].offload;
  struct shape shape = take_shape();
  if (!take_rarely(2))
    add_flow(tun, peer, false, frame, write_packet(frame, &shape, 0, 0));
  if (take_bits(1)) {
    int32_t unit_bytes = TAKE_ONE_OF(MAX_IP_BYTES, 2 * shape.segment_bytes);
    CALL(peer_allow_units, &model.peers[peer].entry.handle, INT(unit_bytes), INT(1000));
  }

  struct virtio_net_hdr virtio = offload ? take_virtio(&shape) : (struct virtio_net_hdr){0};
  size_t head = offload ? sizeof virtio : 0;
  size_t payload_bytes = virtio.gso_size ? take_payload_bytes(&shape) : shape.segment_bytes;
  size_t count = TAKE_ONE_OF(1, 1, 2, 70);
  struct damage damage = take_damage();
  struct delivery delivery = {.error = take_rarely(4) ? TAKE_ONE_OF(-EIO, -EINTR) : 0};
  for (size_t number = 0; number < count && can_afford(0, payload_bytes); number++) {
    memcpy(frame, &virtio, head);
    size_t length = head + write_packet(frame + head, &shape, number, payload_bytes);
    length = apply_damage(&damage, number, frame, length);
    if (!can_afford(packets_in(frame, length, offload), 0))
      return;
    post(tun, &delivery, frame, length);
  }
}
