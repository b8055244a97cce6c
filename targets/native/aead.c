/* Seals and opens packets in place. Each key is scheduled once; a packet sets only its nonce. */
#include "bytes.h"
#include "host.h"
#include "module.h"

#include <stdlib.h>
#include <string.h>

enum { KEY_BYTES = 32, NONCE_BYTES = 12, TAG_BYTES = 16 };
enum { DECRYPT = 0, ENCRYPT = 1, SAME_DIRECTION = -1 };

static const char AES[] = "aes-256-gcm";
static const char CHACHA[] = "chacha20-poly1305";

struct cipher {
  EVP_CIPHER_CTX *sealing, *opening;
  bool has_big_endian_nonce;
};

static EVP_CIPHER_CTX *new_context(const char *name, const uint8_t *key, int direction) {
  const EVP_CIPHER *algorithm = EVP_get_cipherbyname(name);
  EVP_CIPHER_CTX *context = algorithm ? EVP_CIPHER_CTX_new() : NULL;
  if (context && EVP_CipherInit_ex(context, algorithm, NULL, key, NULL, direction) > 0)
    return context;
  EVP_CIPHER_CTX_free(context);
  /* node:crypto shares the error queue, and would take what is left there for its own. */
  ERR_clear_error();
  return NULL;
}

/* OpenSSL wipes a context as it frees it. */
static void free_cipher(void *data) {
  struct cipher *cipher = data;
  EVP_CIPHER_CTX_free(cipher->sealing);
  EVP_CIPHER_CTX_free(cipher->opening);
  free(cipher);
}

static const struct handle_kind CIPHER = {.finalize = free_cipher};

static bool start_packet(const struct cipher *cipher, EVP_CIPHER_CTX *context, uint32_t counter) {
  uint8_t nonce[NONCE_BYTES] = {0};
  if (cipher->has_big_endian_nonce)
    put32(nonce + 8, counter);
  else
    put32(nonce + 4, __builtin_bswap32(counter));
  return EVP_CipherInit_ex(context, NULL, NULL, NULL, nonce, SAME_DIRECTION) > 0;
}

static bool transform(EVP_CIPHER_CTX *context, uint8_t *text, int length) {
  int written;
  return EVP_CipherUpdate(context, text, &written, text, length) > 0 &&
         EVP_CipherFinal_ex(context, text + length, &written) > 0;
}

static bool seal_packet(const struct cipher *cipher, struct iovec packet, uint32_t counter) {
  EVP_CIPHER_CTX *context = cipher->sealing;
  uint8_t *text = packet.iov_base;
  int length = packet.iov_len - TAG_BYTES;
  return start_packet(cipher, context, counter) && transform(context, text, length) &&
         EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, text + length) > 0;
}

static bool open_packet(const struct cipher *cipher, struct iovec packet, int32_t counter) {
  if (counter < 0 || packet.iov_len < TAG_BYTES)
    return false;
  EVP_CIPHER_CTX *context = cipher->opening;
  uint8_t *text = packet.iov_base;
  int length = packet.iov_len - TAG_BYTES;
  return start_packet(cipher, context, counter) &&
         EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, text + length) > 0 &&
         transform(context, text, length);
}

js_value cipher_create(struct call *call) {
  char name[sizeof CHACHA] = {0};
  arg_string(call, name, sizeof name);
  const uint8_t *send_key = arg_bytes(call, KEY_BYTES);
  const uint8_t *receive_key = arg_bytes(call, KEY_BYTES);
  if (call->failed)
    return NULL;
  bool is_aes = memcmp(name, AES, sizeof AES) == 0;
  if (!is_aes && memcmp(name, CHACHA, sizeof CHACHA) != 0)
    return throw_range_error(call, "unknown cipher");

  struct cipher *cipher = calloc(1, sizeof *cipher);
  if (!cipher)
    return throw_error(call, "out of memory");
  cipher->has_big_endian_nonce = is_aes;
  cipher->sealing = new_context(name, send_key, ENCRYPT);
  cipher->opening = new_context(name, receive_key, DECRYPT);
  js_value handle = cipher->sealing && cipher->opening
                        ? new_handle(call, &CIPHER, cipher)
                        : throw_error(call, "Node's OpenSSL lacks this cipher");
  if (!handle)
    free_cipher(cipher);
  return handle;
}

js_value cipher_seal(struct call *call) {
  const struct cipher *cipher = arg_handle(call, &CIPHER);
  struct batch batch;
  arg_batch(call, &batch);
  int32_t first_counter = arg_int(call, 0, INT32_MAX - (batch.count - 1));
  if (call->failed)
    return NULL;

  for (int i = 0; i < batch.count; i++) {
    if (batch.packets[i].iov_len < TAG_BYTES)
      return throw_range_error(call, "packet has no room for its tag");
    if (!seal_packet(cipher, batch.packets[i], first_counter + i)) {
      ERR_clear_error();
      return throw_error(call, "OpenSSL could not seal a packet");
    }
  }
  return NULL;
}

js_value cipher_open(struct call *call) {
  const struct cipher *cipher = arg_handle(call, &CIPHER);
  struct batch batch;
  arg_batch(call, &batch);
  int32_t *counters = arg_ints(call, batch.count);
  if (call->failed)
    return NULL;

  for (int i = 0; i < batch.count; i++) {
    if (!open_packet(cipher, batch.packets[i], counters[i])) {
      counters[i] = -1;
      ERR_clear_error();
    }
  }
  return NULL;
}

js_value cipher_destroy(struct call *call) {
  struct cipher *cipher = arg_closing_handle(call, &CIPHER);
  if (cipher)
    free_cipher(cipher);
  return NULL;
}
