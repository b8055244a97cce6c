/* Does what the kernel left to the network card: cuts up TCP, and finishes checksums. */
#include "offload.h"

#include <string.h>

bool is_well_formed(const struct virtio_net_hdr *virtio, size_t length) {
  size_t field = virtio->csum_start + virtio->csum_offset;
  return !(virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) || field + 2 <= length;
}

void finish_checksum(uint8_t *ip, size_t length, const struct virtio_net_hdr *virtio) {
  if (!(virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
    return;
  /* The field holds the pseudo-header's sum already. To UDP, zero would mean no checksum. */
  size_t start = virtio->csum_start;
  uint16_t checksum = ~sum_words(0, ip + start, length - start);
  put16(ip + start + virtio->csum_offset, checksum ? checksum : 0xffff);
}

static bool has_ip_header(const struct tso_packet *tso, int gso_type) {
  if (gso_type == VIRTIO_NET_HDR_GSO_TCPV6)
    return ip_version(tso->ip) == 6 && tso->tcp_offset >= IPV6_HEADER_BYTES;
  return gso_type == VIRTIO_NET_HDR_GSO_TCPV4 && ip_version(tso->ip) == 4 &&
         tso->tcp_offset >= IPV4_HEADER_BYTES && tso->tcp_offset == ipv4_header_length(tso->ip);
}

/* The virtio header's own hdr_len is only a hint, and is wrong for forwarded packets. */
bool parse_tso(struct tso_packet *tso, const struct virtio_net_hdr *virtio, const uint8_t *ip,
               size_t length) {
  *tso = (struct tso_packet){
      .ip = ip,
      .length = length,
      .tcp_offset = virtio->csum_start,
      .segment_bytes = virtio->gso_size,
  };
  if (!(virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) || tso->segment_bytes == 0 ||
      tso->tcp_offset + TCP_HEADER_BYTES > length ||
      !has_ip_header(tso, virtio->gso_type & ~VIRTIO_NET_HDR_GSO_ECN))
    return false;
  size_t header_length = tcp_header_length(ip + tso->tcp_offset);
  tso->payload_offset = tso->tcp_offset + header_length;
  if (header_length < TCP_HEADER_BYTES || tso->payload_offset >= length)
    return false;
  tso->segment_count = (length - tso->payload_offset - 1) / tso->segment_bytes + 1;
  return length - tso->tcp_offset <= UINT16_MAX;
}

size_t length_of_segments(const struct tso_packet *tso, size_t first, size_t count) {
  if (first + count >= tso->segment_count)
    return tso->length - first * tso->segment_bytes;
  return tso->payload_offset + count * tso->segment_bytes;
}

void copy_segments(uint8_t *ip, const struct tso_packet *tso, size_t first, size_t count) {
  size_t skipped = first * tso->segment_bytes;
  size_t length = length_of_segments(tso, first, count);
  size_t headers = tso->payload_offset;
  memcpy(ip, tso->ip, headers);
  copy_payload(ip + headers, tso->ip + headers + skipped, length - headers);

  if (ip_version(ip) == 4)
    put16(ip + IPV4_ID, get16(ip + IPV4_ID) + first);
  set_ip_length(ip, length);

  uint8_t *tcp = ip + tso->tcp_offset;
  put32(tcp + TCP_SEQUENCE, get32(tcp + TCP_SEQUENCE) + skipped);
  if (first > 0)
    tcp[TCP_FLAGS] &= ~TCP_CWR;
  if (first + count < tso->segment_count)
    tcp[TCP_FLAGS] &= ~(TCP_FIN | TCP_PSH);
}

void cut_segment(uint8_t *ip, const struct tso_packet *tso, size_t index) {
  copy_segments(ip, tso, index, 1);
  /* The field holds the sum of the TSO packet's pseudo-header, in which only the length changes. */
  uint8_t *tcp = ip + tso->tcp_offset;
  size_t tcp_length = length_of_segments(tso, index, 1) - tso->tcp_offset;
  uint16_t minus_tso_length = ~(tso->length - tso->tcp_offset);
  put16(tcp + TCP_CHECKSUM, ~sum_words(minus_tso_length + tcp_length, tcp, tcp_length));
}

static void add_whole(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
                      size_t length) {
  uint8_t *packet = rx_reserve(rx, length);
  if (!packet)
    return;
  memcpy(packet, ip, length);
  finish_checksum(packet, length, virtio);
}

static void add_segments(struct rx_queue *rx, const struct tso_packet *tso) {
  for (size_t index = 0; index < tso->segment_count; index++) {
    uint8_t *packet = rx_reserve(rx, length_of_segments(tso, index, 1));
    if (packet)
      cut_segment(packet, tso, index);
  }
}

void segment(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
             size_t length) {
  struct tso_packet tso;
  if (virtio->gso_type == VIRTIO_NET_HDR_GSO_NONE && is_well_formed(virtio, length))
    add_whole(rx, virtio, ip, length);
  else if (parse_tso(&tso, virtio, ip, length))
    add_segments(rx, &tso);
  else
    rx_drop(rx);
}
