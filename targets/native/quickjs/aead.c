/* Implements aead.h on libsodium. */
#include "../aead.h"

#include <sodium/crypto_aead_aes256gcm.h>
#include <sodium/crypto_aead_chacha20poly1305.h>
#include <sodium/utils.h>
#include <stdlib.h>

enum { SEALING, OPENING };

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

bool aead_seal(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  uint8_t nonce[NONCE_BYTES];
  make_nonce(nonce, cipher->is_aes, counter);
  if (cipher->is_aes)
    return crypto_aead_aes256gcm_encrypt_detached_afternm(text, tag, NULL, text, length, NULL, 0,
                                                          NULL, nonce,
                                                          &cipher->schedules[SEALING]) == 0;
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
  return crypto_aead_chacha20poly1305_ietf_decrypt_detached(text, NULL, text, length, tag, NULL, 0,
                                                            nonce, cipher->keys[OPENING]) == 0;
}
