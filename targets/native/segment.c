/* Does what the kernel left to the network card: cuts up TCP, and finishes checksums. */
#include "offload.h"

#include <string.h>

/* A TCP packet that is too long for the wire, and is to be cut into segments. */
struct tso_packet {
  const uint8_t *ip;
  size_t length, tcp_offset, payload_offset, segment_bytes;
};

static void add_whole(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
                      size_t length) {
  bool needs_checksum = virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
  size_t start = virtio->csum_start;
  size_t field = start + virtio->csum_offset;
  if (needs_checksum && field + 2 > length) {
    rx_drop(rx);
    return;
  }
  uint8_t *packet = rx_reserve(rx, length);
  if (!packet)
    return;
  memcpy(packet, ip, length);
  if (!needs_checksum)
    return;
  /* The field holds the pseudo-header's sum already. To UDP, zero would mean no checksum. */
  uint16_t checksum = ~sum_words(0, ip + start, length - start);
  put16(packet + field, checksum ? checksum : 0xffff);
}

static bool has_ip_header(const struct tso_packet *tso, int gso_type) {
  if (gso_type == VIRTIO_NET_HDR_GSO_TCPV6)
    return ip_version(tso->ip) == 6 && tso->tcp_offset >= IPV6_HEADER_BYTES;
  return gso_type == VIRTIO_NET_HDR_GSO_TCPV4 && ip_version(tso->ip) == 4 &&
         tso->tcp_offset >= IPV4_HEADER_BYTES && tso->tcp_offset == ipv4_header_length(tso->ip);
}

/* The virtio header's own hdr_len is only a hint, and is wrong for forwarded packets. */
static bool parse_tso(struct tso_packet *tso, const struct virtio_net_hdr *virtio) {
  tso->tcp_offset = virtio->csum_start;
  tso->segment_bytes = virtio->gso_size;
  if (!(virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) || tso->segment_bytes == 0 ||
      tso->tcp_offset + TCP_HEADER_BYTES > tso->length ||
      !has_ip_header(tso, virtio->gso_type & ~VIRTIO_NET_HDR_GSO_ECN))
    return false;
  size_t header_length = tcp_header_length(tso->ip + tso->tcp_offset);
  tso->payload_offset = tso->tcp_offset + header_length;
  return header_length >= TCP_HEADER_BYTES && tso->payload_offset < tso->length &&
         tso->length - tso->tcp_offset <= UINT16_MAX;
}

static void add_segment(struct rx_queue *rx, const struct tso_packet *tso, size_t index) {
  size_t skipped = index * tso->segment_bytes;
  size_t left = tso->length - tso->payload_offset - skipped;
  bool is_last = left <= tso->segment_bytes;
  size_t payload_length = is_last ? left : tso->segment_bytes;
  size_t length = tso->payload_offset + payload_length;
  uint8_t *ip = rx_reserve(rx, length);
  if (!ip)
    return;
  memcpy(ip, tso->ip, tso->payload_offset);
  memcpy(ip + tso->payload_offset, tso->ip + tso->payload_offset + skipped, payload_length);

  if (ip_version(ip) == 4)
    put16(ip + IPV4_ID, get16(ip + IPV4_ID) + index);
  set_ip_length(ip, length);

  uint8_t *tcp = ip + tso->tcp_offset;
  put32(tcp + TCP_SEQUENCE, get32(tcp + TCP_SEQUENCE) + skipped);
  if (index > 0)
    tcp[TCP_FLAGS] &= ~TCP_CWR;
  if (!is_last)
    tcp[TCP_FLAGS] &= ~(TCP_FIN | TCP_PSH);

  /* The field holds the sum of the TSO packet's pseudo-header, in which only the length changes. */
  size_t tcp_length = length - tso->tcp_offset;
  uint16_t minus_tso_length = ~(tso->length - tso->tcp_offset);
  put16(tcp + TCP_CHECKSUM, ~sum_words(minus_tso_length + tcp_length, tcp, tcp_length));
}

void segment(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
             size_t length) {
  struct tso_packet tso = {.ip = ip, .length = length};
  if (virtio->gso_type == VIRTIO_NET_HDR_GSO_NONE) {
    add_whole(rx, virtio, ip, length);
  } else if (parse_tso(&tso, virtio)) {
    for (size_t index = 0; tso.payload_offset + index * tso.segment_bytes < length; index++)
      add_segment(rx, &tso, index);
  } else {
    rx_drop(rx);
  }
}
