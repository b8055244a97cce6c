/* Turns the fuzzer's bytes into choices, faults and a budget. */
#include "harness.h"

/*
 * A long burst costs as much as dozens of short inputs, and the fuzzer would soon run little else.
 * So only one input in so many, by its hash, may be heavy.
 */
enum { HEAVY_ONE_IN = 256 };
enum { LIGHT_PACKETS = 12, LIGHT_BYTES = 8 * 1024, HEAVY_PACKETS = 400, HEAVY_BYTES = 400 * 1024 };

static struct input {
  const uint8_t *bytes;
  size_t length, bit;
  bool is_heavy;
  size_t packets_left, bytes_left;
  bool is_armed[FAULTS];
} input;

void begin_input(const uint8_t *bytes, size_t length) {
  uint32_t hash = 1;
  for (size_t i = 0; i < length; i++)
    hash = (hash ^ bytes[i]) * 0x9e3779b1;
  bool is_heavy = hash < UINT32_MAX / HEAVY_ONE_IN;
  input = (struct input){
      .bytes = bytes,
      .length = length,
      .is_heavy = is_heavy,
      .packets_left = is_heavy ? HEAVY_PACKETS : LIGHT_PACKETS,
      .bytes_left = is_heavy ? HEAVY_BYTES : LIGHT_BYTES,
  };
}

bool begin_operation(void) {
  input.bit = (input.bit + 7) / 8 * 8;
  return input.bit / 8 < input.length;
}

uint32_t take_bits(int count) {
  size_t first = input.bit / 8, end = (input.bit + count + 7) / 8;
  uint64_t bits = 0;
  for (size_t i = first; i < end && i < input.length; i++)
    bits |= (uint64_t)input.bytes[i] << 8 * (i - first);
  bits >>= input.bit % 8;
  input.bit += count;
  return bits & ((1ull << count) - 1);
}

bool take_rarely(int bits) {
  return take_bits(bits) == (1u << bits) - 1;
}

uint32_t take_choice(const int32_t *choices, size_t count) {
  int bits = 32 - __builtin_clz(count - 1);
  return choices[take_bits(bits) % count];
}

void arm_fault(void) {
  input.is_armed[take_bits(3) % FAULTS] = true;
}

bool strikes(enum fault fault) {
  bool is_armed = input.is_armed[fault];
  input.is_armed[fault] = false;
  return is_armed;
}

bool is_heavy_input(void) {
  return input.is_heavy;
}

bool can_afford(size_t packets, size_t bytes) {
  if (packets > input.packets_left || bytes > input.bytes_left)
    return false;
  input.packets_left -= packets;
  input.bytes_left -= bytes;
  return true;
}
