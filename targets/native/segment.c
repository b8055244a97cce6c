/* Does what the kernel left to the network card: cuts up TCP, and finishes checksums. */
#include "checksum.h"
#include "offload.h"

#include <string.h>

/* A TCP packet that is too long for the wire. */
struct burst {
  const uint8_t *ip;
  size_t length, tcp_offset, payload_offset, segment_bytes;
};

static void add_whole(struct inbox *inbox, const struct virtio_net_hdr *virtio, const uint8_t *ip,
                      size_t length) {
  bool needs_checksum = virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
  size_t start = virtio->csum_start;
  size_t field = start + virtio->csum_offset;
  if (needs_checksum && field + 2 > length) {
    inbox_drop(inbox);
    return;
  }
  uint8_t *packet = inbox_add(inbox, length);
  if (!packet)
    return;
  memcpy(packet, ip, length);
  if (!needs_checksum)
    return;
  /* The field holds the pseudo-header's sum already. To UDP, zero would mean no checksum. */
  uint16_t checksum = ~sum_words(0, ip + start, length - start);
  put16(packet + field, checksum ? checksum : 0xffff);
}

static bool has_ip_header(const struct burst *burst, int gso_type) {
  if (gso_type == VIRTIO_NET_HDR_GSO_TCPV6)
    return ip_version(burst->ip) == 6 && burst->tcp_offset >= IPV6_HEADER_BYTES;
  return gso_type == VIRTIO_NET_HDR_GSO_TCPV4 && ip_version(burst->ip) == 4 &&
         burst->tcp_offset >= IPV4_HEADER_BYTES &&
         burst->tcp_offset == ipv4_header_length(burst->ip);
}

/* The virtio header's own hdr_len is only a hint, and is wrong for forwarded packets. */
static bool parse_burst(struct burst *burst, const struct virtio_net_hdr *virtio) {
  burst->tcp_offset = virtio->csum_start;
  burst->segment_bytes = virtio->gso_size;
  if (!(virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) || burst->segment_bytes == 0 ||
      burst->tcp_offset + TCP_HEADER_BYTES > burst->length ||
      !has_ip_header(burst, virtio->gso_type & ~VIRTIO_NET_HDR_GSO_ECN))
    return false;
  size_t header_length = tcp_header_length(burst->ip + burst->tcp_offset);
  burst->payload_offset = burst->tcp_offset + header_length;
  return header_length >= TCP_HEADER_BYTES && burst->payload_offset < burst->length &&
         burst->length - burst->tcp_offset <= UINT16_MAX;
}

static void add_segment(struct inbox *inbox, const struct burst *burst, size_t index) {
  size_t skipped = index * burst->segment_bytes;
  size_t left = burst->length - burst->payload_offset - skipped;
  bool is_last = left <= burst->segment_bytes;
  size_t payload_length = is_last ? left : burst->segment_bytes;
  size_t length = burst->payload_offset + payload_length;
  uint8_t *ip = inbox_add(inbox, length);
  if (!ip)
    return;
  memcpy(ip, burst->ip, burst->payload_offset);
  memcpy(ip + burst->payload_offset, burst->ip + burst->payload_offset + skipped, payload_length);

  if (ip_version(ip) == 4)
    put16(ip + IPV4_ID, get16(ip + IPV4_ID) + index);
  set_ip_length(ip, length);

  uint8_t *tcp = ip + burst->tcp_offset;
  put32(tcp + TCP_SEQUENCE, get32(tcp + TCP_SEQUENCE) + skipped);
  if (index > 0)
    tcp[TCP_FLAGS] &= ~TCP_CWR;
  if (!is_last)
    tcp[TCP_FLAGS] &= ~(TCP_FIN | TCP_PSH);

  /* The field holds the sum of the burst's pseudo-header, in which only the length changes. */
  size_t tcp_length = length - burst->tcp_offset;
  uint16_t minus_burst_length = ~(burst->length - burst->tcp_offset);
  put16(tcp + TCP_CHECKSUM, ~sum_words(minus_burst_length + tcp_length, tcp, tcp_length));
}

void segment(struct inbox *inbox, const struct virtio_net_hdr *virtio, const uint8_t *ip,
             size_t length) {
  struct burst burst = {.ip = ip, .length = length};
  if (virtio->gso_type == VIRTIO_NET_HDR_GSO_NONE) {
    add_whole(inbox, virtio, ip, length);
  } else if (parse_burst(&burst, virtio)) {
    for (size_t index = 0; burst.payload_offset + index * burst.segment_bytes < length; index++)
      add_segment(inbox, &burst, index);
  } else {
    inbox_drop(inbox);
  }
}
