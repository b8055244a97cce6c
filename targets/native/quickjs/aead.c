/* Implements aead.h on libsodium. */
#include "../aead.h"

#include <sodium/crypto_aead_aes256gcm.h>
#include <sodium/crypto_aead_chacha20poly1305.h>
#include <sodium/crypto_onetimeauth_poly1305.h>
#include <sodium/crypto_stream_chacha20.h>
#include <sodium/crypto_verify_16.h>
#include <sodium/utils.h>
#include <stdlib.h>

enum { SEALING, OPENING };
/* A relay seals little but headers and acknowledgements, which are no longer than this. */
enum { SHORT_BYTES = 128, CHACHA_BLOCK_BYTES = 64, POLY_BLOCK_BYTES = 16 };

struct cipher {
  bool is_aes;
  uint8_t keys[2][KEY_BYTES];
  /* AES only: each key's schedule. */
  crypto_aead_aes256gcm_state schedules[];
};

static size_t size_for(bool is_aes) {
  return sizeof(struct cipher) + (is_aes ? 2 * sizeof(crypto_aead_aes256gcm_state) : 0);
}

struct cipher *aead_new(bool is_aes, const uint8_t *send_key, const uint8_t *receive_key) {
  if (is_aes && !crypto_aead_aes256gcm_is_available())
    return NULL;
  struct cipher *cipher = calloc(1, size_for(is_aes));
  if (!cipher)
    return NULL;
  cipher->is_aes = is_aes;
  memcpy(cipher->keys[SEALING], send_key, KEY_BYTES);
  memcpy(cipher->keys[OPENING], receive_key, KEY_BYTES);
  for (int use = SEALING; is_aes && use <= OPENING; use++)
    crypto_aead_aes256gcm_beforenm(&cipher->schedules[use], cipher->keys[use]);
  return cipher;
}

void aead_free(struct cipher *cipher) {
  sodium_memzero(cipher, size_for(cipher->is_aes));
  free(cipher);
}

static size_t round_up(size_t length, size_t block) {
  return (length + block - 1) / block * block;
}

static void xor_bytes(uint8_t *text, const uint8_t *stream, size_t length) {
  size_t offset = 0;
  for (uint32_t word, mask; offset + sizeof word <= length; offset += sizeof word) {
    memcpy(&word, text + offset, sizeof word);
    memcpy(&mask, stream + offset, sizeof mask);
    word ^= mask;
    memcpy(text + offset, &word, sizeof word);
  }
  for (; offset < length; offset++)
    text[offset] ^= stream[offset];
}

/* The tag of a short ciphertext, with no associated data. */
static void short_tag(uint8_t *tag, const uint8_t *text, size_t length, const uint8_t *key) {
  uint8_t message[SHORT_BYTES + POLY_BLOCK_BYTES] = {0};
  size_t padded = round_up(length, POLY_BLOCK_BYTES);
  memcpy(message, text, length);
  /* Two lengths of 64 bits follow, little-endian, of which only this byte is not zero. */
  message[padded + 8] = length;
  crypto_onetimeauth_poly1305(tag, message, padded + POLY_BLOCK_BYTES, key);
}

/*
 * RFC 8439's AEAD, by one call of each primitive on whole blocks. libsodium's own makes several,
 * and copies each part block by the byte, which is much of what a short text costs.
 */
static bool crypt_short(int use, const uint8_t *key, const uint8_t *nonce, uint8_t *text,
                        size_t length, uint8_t *tag) {
  /* The first block has Poly1305's key. */
  uint8_t stream[CHACHA_BLOCK_BYTES + SHORT_BYTES], expected[TAG_BYTES];
  size_t stream_bytes = CHACHA_BLOCK_BYTES + round_up(length, CHACHA_BLOCK_BYTES);
  crypto_stream_chacha20_ietf(stream, stream_bytes, nonce, key);
  bool is_authentic = true;
  if (use == OPENING) {
    short_tag(expected, text, length, stream);
    is_authentic = crypto_verify_16(expected, tag) == 0;
  }
  if (is_authentic)
    xor_bytes(text, stream + CHACHA_BLOCK_BYTES, length);
  if (use == SEALING)
    short_tag(tag, text, length, stream);
  sodium_memzero(stream, stream_bytes);
  return is_authentic;
}

bool aead_seal(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  uint8_t nonce[NONCE_BYTES];
  make_nonce(nonce, cipher->is_aes, counter);
  if (cipher->is_aes)
    return crypto_aead_aes256gcm_encrypt_detached_afternm(text, tag, NULL, text, length, NULL, 0,
                                                          NULL, nonce,
                                                          &cipher->schedules[SEALING]) == 0;
  if (length <= SHORT_BYTES)
    return crypt_short(SEALING, cipher->keys[SEALING], nonce, text, length, tag);
  return crypto_aead_chacha20poly1305_ietf_encrypt_detached(
             text, tag, NULL, text, length, NULL, 0, NULL, nonce, cipher->keys[SEALING]) == 0;
}

bool aead_open(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  uint8_t nonce[NONCE_BYTES];
  make_nonce(nonce, cipher->is_aes, counter);
  if (cipher->is_aes)
    return crypto_aead_aes256gcm_decrypt_detached_afternm(text, NULL, text, length, tag, NULL, 0,
                                                          nonce, &cipher->schedules[OPENING]) == 0;
  if (length <= SHORT_BYTES)
    return crypt_short(OPENING, cipher->keys[OPENING], nonce, text, length, tag);
  return crypto_aead_chacha20poly1305_ietf_decrypt_detached(text, NULL, text, length, tag, NULL, 0,
                                                            nonce, cipher->keys[OPENING]) == 0;
}
