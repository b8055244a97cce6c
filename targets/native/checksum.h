/* The Internet checksum (RFC 1071). */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* What data sums to when the checksum in it is right. */
enum { VALID_SUM = 0xffff };

/* The ones' complement sum of `initial` and up to 256 KiB of big-endian words. */
uint16_t sum_words(uint32_t initial, const uint8_t *bytes, size_t length);

/* Gives an IP header a new total length, and an IPv4 header the checksum to match. */
void set_ip_length(uint8_t *ip, size_t length);
