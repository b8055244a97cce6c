/*
 * Implements aead.h cheaply. The text stays as it is, and the tag covers only the keys, the counter
 * and the length, so a damaged plaintext passes as an admitted but hostile peer's would.
 */
#include "harness.h"

struct cipher {
  int keys_slot;
};

struct cipher *aead_new(bool is_aes, const uint8_t *send_key, const uint8_t *receive_key) {
  (void)is_aes;
  (void)receive_key;
  struct cipher *cipher = fake_calloc(1, sizeof *cipher);
  if (cipher)
    cipher->keys_slot = send_key[0];
  return cipher;
}

void aead_free(struct cipher *cipher) {
  fake_free(cipher);
}

void write_tag(uint8_t *tag, int keys_slot, uint32_t counter, size_t length) {
  uint32_t words[TAG_BYTES / 4] = {keys_slot, counter, length, ~counter};
  memcpy(tag, words, TAG_BYTES);
}

/* Copies every byte out and back, so that AddressSanitizer sees the range as a cipher uses it. */
static void touch(uint8_t *text, size_t length) {
  static uint8_t copy[MAX_UNIT_FRAME_BYTES];
  memcpy(copy, text, length);
  __asm__ volatile("" : : "r"(copy) : "memory");
  memcpy(text, copy, length);
}

bool aead_seal(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  struct keys_model *keys = &model.keys[cipher->keys_slot];
  check_keys_are_usable(keys);
  check_nonces(keys, counter, 1);
  touch(text, length);
  if (strikes(FAULT_SEAL))
    return false;
  write_tag(tag, cipher->keys_slot, counter, length);
  return true;
}

bool aead_open(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  struct keys_model *keys = &model.keys[cipher->keys_slot];
  check_keys_are_usable(keys);
  touch(text, length);
  uint8_t expected[TAG_BYTES];
  write_tag(expected, cipher->keys_slot, counter, length);
  bool is_authentic = memcmp(tag, expected, TAG_BYTES) == 0;
  note_opened(is_authentic ? keys : NULL, counter);
  return is_authentic;
}
