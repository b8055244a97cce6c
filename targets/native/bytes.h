/* Big-endian fields at any alignment, and copies. */
#pragma once

#include <stdint.h>
#include <string.h>

/* For payloads. A program that names no version of glibc gets its oldest memcpy, which is slow. */
static inline void copy_payload(void *to, const void *from, size_t length) {
  memmove(to, from, length);
}

static inline uint16_t get16(const uint8_t *at) {
  return at[0] << 8 | at[1];
}

static inline uint32_t get32(const uint8_t *at) {
  return (uint32_t)get16(at) << 16 | get16(at + 2);
}

static inline void put16(uint8_t *at, uint16_t value) {
  at[0] = value >> 8;
  at[1] = value;
}

static inline void put32(uint8_t *at, uint32_t value) {
  put16(at, value >> 16);
  put16(at + 2, value);
}
