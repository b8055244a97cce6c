/* Reads and changes IP headers. */
#include "ip.h"

size_t find_transport(const uint8_t *ip, size_t length, int protocol) {
  size_t least = protocol == PROTOCOL_TCP ? TCP_HEADER_BYTES : UDP_HEADER_BYTES;
  if (length < IPV4_HEADER_BYTES + least || length > MAX_IP_BYTES)
    return 0;
  if (ip_version(ip) == 6 && ip[IPV6_NEXT_HEADER] == protocol &&
      length >= IPV6_HEADER_BYTES + least && get16(ip + IPV6_LENGTH) == length - IPV6_HEADER_BYTES)
    return IPV6_HEADER_BYTES;
  if (ip[0] == IPV4_VERSION_WITHOUT_OPTIONS && ip[IPV4_PROTOCOL] == protocol &&
      get16(ip + IPV4_LENGTH) == length && (get16(ip + IPV4_FRAGMENT) & ~IPV4_DONT_FRAGMENT) == 0)
    return IPV4_HEADER_BYTES;
  return 0;
}

uint16_t sum_pseudo_header(const uint8_t *ip, int protocol, size_t transport_length) {
  uint32_t initial = protocol + transport_length;
  if (ip_version(ip) == 6)
    return sum_words(initial, ip + IPV6_ADDRESSES, IPV6_HEADER_BYTES - IPV6_ADDRESSES);
  return sum_words(initial, ip + IPV4_ADDRESSES, IPV4_HEADER_BYTES - IPV4_ADDRESSES);
}

bool merge_ecn(uint8_t *ip, int outer) {
  if (outer != ECN_CE && outer != ECN_ECT_1)
    return true;
  int inner = ecn_of(ip);
  if (inner == ECN_NOT_ECT)
    return outer != ECN_CE;
  if (inner == ECN_CE || inner == outer)
    return true;
  uint16_t minus_before = ~get16(ip);
  ip[1] ^= (inner ^ outer) << ecn_shift(ip);
  if (ip_version(ip) == 4) {
    /* RFC 1624's update, by which a wrong checksum stays wrong. */
    uint16_t sum = ~get16(ip + IPV4_CHECKSUM);
    put16(ip + IPV4_CHECKSUM, ~sum_words(sum + minus_before, ip, 2));
  }
  return true;
}

void set_ip_length(uint8_t *ip, size_t length) {
  if (ip_version(ip) == 6) {
    put16(ip + IPV6_LENGTH, length - IPV6_HEADER_BYTES);
    return;
  }
  put16(ip + IPV4_LENGTH, length);
  put16(ip + IPV4_CHECKSUM, 0);
  put16(ip + IPV4_CHECKSUM, ~sum_words(0, ip, ipv4_header_length(ip)));
}
