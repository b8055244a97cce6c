/*
 * Joins TCP segments or UDP datagrams, so that the kernel takes one packet through its stack
 * instead of dozens.
 *
 * Only neighbours in a batch are joined, so nothing is reordered, and only where cutting the frame
 * up again gives the very same packets, so nothing is lost if the kernel forwards it.
 */
#include "offload.h"

#include <string.h>

struct segment {
  const uint8_t *ip, *transport;
  int protocol;
  size_t length, transport_offset, payload_offset, payload_length;
};

/* TCP must have no flag that applies to one segment alone, and UDP must have a checksum. */
static bool is_joinable(const struct segment *segment) {
  const uint8_t *header = segment->transport;
  if (segment->protocol == PROTOCOL_UDP)
    return get16(header + UDP_LENGTH) == segment->length - segment->transport_offset &&
           get16(header + UDP_CHECKSUM) != 0;
  return tcp_header_length(header) >= TCP_HEADER_BYTES &&
         (header[TCP_FLAGS] & ~(TCP_PSH | TCP_ECE)) == TCP_ACK;
}

static bool parse_segment(struct segment *segment, struct iovec packet, int protocol) {
  segment->ip = packet.iov_base;
  segment->length = packet.iov_len;
  segment->protocol = protocol;
  segment->transport_offset = find_transport(segment->ip, segment->length, protocol);
  if (segment->transport_offset == 0)
    return false;
  segment->transport = segment->ip + segment->transport_offset;
  size_t header_length =
      protocol == PROTOCOL_UDP ? UDP_HEADER_BYTES : tcp_header_length(segment->transport);
  segment->payload_offset = segment->transport_offset + header_length;
  segment->payload_length = segment->length - segment->payload_offset;
  return segment->payload_offset < segment->length && is_joinable(segment);
}

static bool is_ipv4(const struct segment *segment) {
  return segment->transport_offset == IPV4_HEADER_BYTES;
}

/* The kernel trusts a frame's checksums, so joining must not hide a bad one. */
static bool has_valid_checksums(const struct segment *segment) {
  if (is_ipv4(segment) && sum_words(0, segment->ip, IPV4_HEADER_BYTES) != VALID_SUM)
    return false;
  size_t length = segment->length - segment->transport_offset;
  uint16_t pseudo_header = sum_pseudo_header(segment->ip, segment->protocol, length);
  return sum_words(pseudo_header, segment->transport, length) == VALID_SUM;
}

static bool same_bytes(const uint8_t *one, const uint8_t *other, size_t from, size_t to) {
  return memcmp(one + from, other + from, to - from) == 0;
}

static bool ip_follows(const struct segment *last, const struct segment *next) {
  if (!is_ipv4(last))
    return same_bytes(last->ip, next->ip, 0, IPV6_LENGTH) &&
           same_bytes(last->ip, next->ip, IPV6_NEXT_HEADER, IPV6_HEADER_BYTES);
  return same_bytes(last->ip, next->ip, 0, IPV4_LENGTH) &&
         get16(next->ip + IPV4_ID) == (uint16_t)(get16(last->ip + IPV4_ID) + 1) &&
         same_bytes(last->ip, next->ip, IPV4_FRAGMENT, IPV4_CHECKSUM) &&
         same_bytes(last->ip, next->ip, IPV4_ADDRESSES, IPV4_HEADER_BYTES);
}

static bool tcp_follows(const struct segment *last, const struct segment *next) {
  uint32_t expected_sequence = get32(last->transport + TCP_SEQUENCE) + last->payload_length;
  return get32(next->transport + TCP_SEQUENCE) == expected_sequence &&
         same_bytes(last->transport, next->transport, TCP_ACKNOWLEDGED, TCP_FLAGS) &&
         /* PSH may end a frame, but not stand within it. */
         last->transport[TCP_FLAGS] == (next->transport[TCP_FLAGS] & ~TCP_PSH) &&
         same_bytes(last->transport, next->transport, TCP_WINDOW, TCP_CHECKSUM) &&
         same_bytes(last->transport, next->transport, TCP_URGENT,
                    tcp_header_length(last->transport));
}

static bool follows(const struct segment *last, const struct segment *next) {
  return next->payload_offset == last->payload_offset && ip_follows(last, next) &&
         same_bytes(last->transport, next->transport, 0, PORTS_BYTES) &&
         (last->protocol == PROTOCOL_UDP || tcp_follows(last, next));
}

static struct iovec payload_of(const struct segment *segment) {
  return (struct iovec){(void *)(segment->ip + segment->payload_offset), segment->payload_length};
}

struct virtio_net_hdr make_tso(uint8_t *ip, size_t length, size_t tcp_offset,
                               size_t segment_bytes) {
  uint8_t *tcp = ip + tcp_offset;
  int type = ip_version(ip) == 4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
  set_ip_length(ip, length);
  put16(tcp + TCP_CHECKSUM, sum_pseudo_header(ip, PROTOCOL_TCP, length - tcp_offset));
  return (struct virtio_net_hdr){
      .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
      .gso_type = tcp[TCP_FLAGS] & TCP_CWR ? type | VIRTIO_NET_HDR_GSO_ECN : type,
      .hdr_len = tcp_offset + tcp_header_length(tcp),
      .gso_size = segment_bytes,
      .csum_start = tcp_offset,
      .csum_offset = TCP_CHECKSUM,
  };
}

static struct virtio_net_hdr make_uso(uint8_t *ip, size_t length, size_t udp_offset,
                                      size_t segment_bytes) {
  uint8_t *udp = ip + udp_offset;
  set_ip_length(ip, length);
  put16(udp + UDP_LENGTH, length - udp_offset);
  put16(udp + UDP_CHECKSUM, sum_pseudo_header(ip, PROTOCOL_UDP, length - udp_offset));
  return (struct virtio_net_hdr){
      .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
      .gso_type = GSO_UDP_L4,
      .hdr_len = udp_offset + UDP_HEADER_BYTES,
      .gso_size = segment_bytes,
      .csum_start = udp_offset,
      .csum_offset = UDP_CHECKSUM,
  };
}

static void write_headers(struct frame *frame, const struct segment *first,
                          const struct segment *last, size_t length) {
  memcpy(frame->headers, first->ip, first->payload_offset);
  size_t offset = first->transport_offset;
  if (first->protocol == PROTOCOL_UDP) {
    frame->virtio = make_uso(frame->headers, length, offset, first->payload_length);
  } else {
    frame->headers[offset + TCP_FLAGS] = last->transport[TCP_FLAGS];
    frame->virtio = make_tso(frame->headers, length, offset, first->payload_length);
  }
  frame->parts[1] = (struct iovec){frame->headers, first->payload_offset};
}

/* Returns the number of packets joined. Below 2, it has made no frame. */
static int join(struct frame *frame, const struct iovec *packets, int count, int protocol) {
  struct segment first, next;
  if (!parse_segment(&first, packets[0], protocol))
    return 0;
  struct segment last = first;
  struct iovec *payloads = frame->parts + 2;
  payloads[0] = payload_of(&first);
  size_t length = first.length;
  int joined = 1;
  while (joined < count && last.payload_length == first.payload_length) {
    if (!parse_segment(&next, packets[joined], protocol) || !follows(&last, &next))
      break;
    if (next.payload_length > first.payload_length || length + next.payload_length > MAX_IP_BYTES)
      break;
    if ((joined == 1 && !has_valid_checksums(&first)) || !has_valid_checksums(&next))
      break;
    payloads[joined++] = payload_of(&next);
    length += next.payload_length;
    last = next;
  }
  if (joined > 1)
    write_headers(frame, &first, &last, length);
  return joined;
}

int coalesce(struct frame *frame, const struct iovec *packets, int count, bool joins_udp) {
  frame->parts[0] = (struct iovec){&frame->virtio, sizeof frame->virtio};
  if (count > MAX_FRAME_SEGMENTS)
    count = MAX_FRAME_SEGMENTS;
  int joined = join(frame, packets, count, PROTOCOL_TCP);
  if (joined == 0 && joins_udp)
    joined = join(frame, packets, count, PROTOCOL_UDP);
  if (joined > 1) {
    frame->part_count = 2 + joined;
    return joined;
  }
  frame->virtio = (struct virtio_net_hdr){0};
  frame->parts[1] = packets[0];
  frame->part_count = 2;
  return 1;
}
