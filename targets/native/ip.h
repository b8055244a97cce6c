/* Where IP and TCP keep their fields, and the Internet checksum (RFC 1071). */
#pragma once

#include "bytes.h"

#include <stdbool.h>
#include <stddef.h>

enum {
  IPV4_LENGTH = 2,
  IPV4_ID = 4,
  IPV4_FRAGMENT = 6,
  IPV4_PROTOCOL = 9,
  IPV4_CHECKSUM = 10,
  IPV4_ADDRESSES = 12,
  IPV4_HEADER_BYTES = 20,
};
enum { IPV4_VERSION_WITHOUT_OPTIONS = 0x45, IPV4_DONT_FRAGMENT = 0x4000 };

enum { IPV6_LENGTH = 4, IPV6_NEXT_HEADER = 6, IPV6_ADDRESSES = 8, IPV6_HEADER_BYTES = 40 };

enum {
  TCP_SEQUENCE = 4,
  TCP_ACKNOWLEDGED = 8,
  TCP_DATA_OFFSET = 12,
  TCP_FLAGS = 13,
  TCP_WINDOW = 14,
  TCP_CHECKSUM = 16,
  TCP_URGENT = 18,
  TCP_HEADER_BYTES = 20,
  TCP_MAX_HEADER_BYTES = 60,
};
enum {
  TCP_FIN = 0x01,
  TCP_SYN = 0x02,
  TCP_PSH = 0x08,
  TCP_ACK = 0x10,
  TCP_ECE = 0x40,
  TCP_CWR = 0x80
};

enum { UDP_LENGTH = 4, UDP_CHECKSUM = 6, UDP_HEADER_BYTES = 8, PORTS_BYTES = 4 };

enum { ECN_NOT_ECT = 0, ECN_ECT_1 = 1, ECN_CE = 3, ECN_MASK = 3 };

enum { PROTOCOL_TCP = 6, PROTOCOL_UDP = 17, MAX_IP_BYTES = 65535 };

static inline int ip_version(const uint8_t *ip) {
  return ip[0] >> 4;
}

static inline unsigned ipv4_header_length(const uint8_t *ip) {
  return (ip[0] & 0x0f) * 4;
}

static inline unsigned tcp_header_length(const uint8_t *tcp) {
  return (tcp[TCP_DATA_OFFSET] >> 4) * 4;
}

static inline int ecn_shift(const uint8_t *ip) {
  return ip_version(ip) == 6 ? 4 : 0;
}

static inline int ecn_of(const uint8_t *ip) {
  return ip[1] >> ecn_shift(ip) & ECN_MASK;
}

/*
 * Where the header of this transport protocol begins, if it directly follows an IP header that has
 * the right length, no options, and is no fragment's. Otherwise 0.
 */
size_t find_transport(const uint8_t *ip, size_t length, int protocol);

/* What data sums to when the checksum in it is right. */
enum { VALID_SUM = 0xffff };

/* The ones' complement sum of `initial` and up to 256 KiB of big-endian words. */
uint16_t sum_words(uint32_t initial, const uint8_t *bytes, size_t length);

/* For a packet that `find_transport` has accepted. */
uint16_t sum_pseudo_header(const uint8_t *ip, int protocol, size_t transport_length);

/* RFC 6040's decapsulation. False if the packet cannot take the mark, and is to be dropped. */
bool merge_ecn(uint8_t *ip, int outer);

/* Gives an IP header a new total length, and an IPv4 header the checksum to match. */
void set_ip_length(uint8_t *ip, size_t length);
