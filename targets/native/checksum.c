#include "ip.h"

#include <string.h>

/* One register on a CPU with SIMD, and four on any other. */
typedef uint32_t lanes __attribute__((vector_size(16)));

static uint16_t fold(uint64_t sum) {
  while (sum >> 16)
    sum = (sum & 0xffff) + (sum >> 16);
  return sum;
}

/* The sum is the same in either byte order, so only the result needs to be byte-swapped. */
static uint16_t sum_blocks(const uint8_t *bytes, size_t length) {
  lanes whole = {0}, high = {0};
#pragma GCC unroll 4
  for (size_t offset = 0; offset < length; offset += sizeof(lanes)) {
    lanes block;
    memcpy(&block, bytes + offset, sizeof block);
    whole += block;
    high += block >> 16;
  }
  /* The low halves' sum fits a lane, so it is what the high halves leave of the wrapped whole. */
  lanes both = whole - (high << 16) + high;
  uint16_t sum = fold((uint64_t)both[0] + both[1] + both[2] + both[3]);
  return get16((const uint8_t *)&sum);
}

uint16_t sum_words(uint32_t initial, const uint8_t *bytes, size_t length) {
  size_t offset = length - length % sizeof(lanes);
  uint64_t sum = (uint64_t)initial + sum_blocks(bytes, offset);
  for (; offset + 1 < length; offset += 2)
    sum += get16(bytes + offset);
  if (offset < length)
    sum += bytes[offset] << 8;
  return fold(sum);
}
