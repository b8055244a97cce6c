/* Implements aead.h on the OpenSSL that the process has loaded. */
#include "../aead.h"
#include "openssl.h"

#include <stdlib.h>

enum { DECRYPT = 0, ENCRYPT = 1, SAME_DIRECTION = -1 };

struct cipher {
  EVP_CIPHER_CTX *sealing, *opening;
  bool is_aes;
};

/* node:crypto shares the error queue, and would take what is left there for its own. */
static bool checked(bool has_succeeded) {
  if (!has_succeeded)
    ERR_clear_error();
  return has_succeeded;
}

static EVP_CIPHER_CTX *new_context(bool is_aes, const uint8_t *key, int direction) {
  const EVP_CIPHER *algorithm = EVP_get_cipherbyname(is_aes ? "aes-256-gcm" : "chacha20-poly1305");
  EVP_CIPHER_CTX *context = algorithm ? EVP_CIPHER_CTX_new() : NULL;
  if (checked(context && EVP_CipherInit_ex(context, algorithm, NULL, key, NULL, direction) > 0))
    return context;
  EVP_CIPHER_CTX_free(context);
  return NULL;
}

struct cipher *aead_new(bool is_aes, const uint8_t *send_key, const uint8_t *receive_key) {
  struct cipher *cipher = calloc(1, sizeof *cipher);
  if (!cipher)
    return NULL;
  cipher->is_aes = is_aes;
  cipher->sealing = new_context(is_aes, send_key, ENCRYPT);
  cipher->opening = new_context(is_aes, receive_key, DECRYPT);
  if (cipher->sealing && cipher->opening)
    return cipher;
  aead_free(cipher);
  return NULL;
}

/* OpenSSL wipes a context as it frees it. */
void aead_free(struct cipher *cipher) {
  EVP_CIPHER_CTX_free(cipher->sealing);
  EVP_CIPHER_CTX_free(cipher->opening);
  free(cipher);
}

static bool start_packet(const struct cipher *cipher, EVP_CIPHER_CTX *context, uint32_t counter) {
  uint8_t nonce[NONCE_BYTES];
  make_nonce(nonce, cipher->is_aes, counter);
  return EVP_CipherInit_ex(context, NULL, NULL, NULL, nonce, SAME_DIRECTION) > 0;
}

static bool transform(EVP_CIPHER_CTX *context, uint8_t *text, int length) {
  int written;
  return EVP_CipherUpdate(context, text, &written, text, length) > 0 &&
         EVP_CipherFinal_ex(context, text + length, &written) > 0;
}

bool aead_seal(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  EVP_CIPHER_CTX *context = cipher->sealing;
  return checked(start_packet(cipher, context, counter) && transform(context, text, length) &&
                 EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) > 0);
}

bool aead_open(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length,
               uint8_t *tag) {
  EVP_CIPHER_CTX *context = cipher->opening;
  return checked(start_packet(cipher, context, counter) &&
                 EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag) > 0 &&
                 transform(context, text, length));
}
