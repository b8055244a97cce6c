/* Seals and opens the engine's batches. */
#include "aead.h"
#include "module.h"

#include <string.h>

static const char AES[] = "aes-256-gcm";
static const char CHACHA[] = "chacha20-poly1305";

static void finalize_cipher(void *cipher) {
  aead_free(cipher);
}

static const struct handle_kind CIPHER = {.finalize = finalize_cipher};

struct cipher *arg_new_cipher(struct call *call) {
  char name[sizeof CHACHA] = {0};
  arg_string(call, name, sizeof name);
  const uint8_t *send_key = arg_bytes(call, KEY_BYTES);
  const uint8_t *receive_key = arg_bytes(call, KEY_BYTES);
  bool is_aes = memcmp(name, AES, sizeof AES) == 0;
  if (!is_aes && memcmp(name, CHACHA, sizeof CHACHA) != 0)
    throw_range_error(call, "unknown cipher");
  struct cipher *cipher = call->failed ? NULL : aead_new(is_aes, send_key, receive_key);
  if (!cipher)
    throw_error(call, "this cipher is missing from the runtime, or memory has run out");
  return cipher;
}

js_value cipher_create(struct call *call) {
  struct cipher *cipher = arg_new_cipher(call);
  js_value handle = cipher ? new_handle(call, &CIPHER, cipher) : NULL;
  if (cipher && !handle)
    aead_free(cipher);
  return handle;
}

static uint8_t *tag_of(struct iovec packet) {
  return (uint8_t *)packet.iov_base + packet.iov_len - TAG_BYTES;
}

static size_t sealed_length(struct iovec packet, size_t limit) {
  size_t length = packet.iov_len - TAG_BYTES;
  return length < limit ? length : limit;
}

js_value cipher_seal(struct call *call) {
  struct cipher *cipher = arg_handle(call, &CIPHER);
  struct batch batch;
  arg_batch(call, &batch);
  int32_t first_counter = arg_int(call, 0, INT32_MAX - (batch.count - 1));
  size_t limit = arg_int(call, 0, INT32_MAX);
  if (call->failed)
    return NULL;

  for (int i = 0; i < batch.count; i++) {
    struct iovec packet = batch.packets[i];
    if (packet.iov_len < TAG_BYTES)
      return throw_range_error(call, "packet has no room for its tag");
    size_t length = sealed_length(packet, limit);
    if (!aead_seal(cipher, first_counter + i, packet.iov_base, length, tag_of(packet)))
      return throw_error(call, "the cipher could not seal a packet");
  }
  return NULL;
}

js_value cipher_open(struct call *call) {
  struct cipher *cipher = arg_handle(call, &CIPHER);
  struct batch batch;
  arg_batch(call, &batch);
  int32_t *counters = arg_ints(call, batch.count);
  size_t limit = arg_int(call, 0, INT32_MAX);
  if (call->failed)
    return NULL;

  for (int i = 0; i < batch.count; i++) {
    struct iovec packet = batch.packets[i];
    if (counters[i] < 0 || packet.iov_len < TAG_BYTES ||
        !aead_open(cipher, counters[i], packet.iov_base, sealed_length(packet, limit),
                   tag_of(packet)))
      counters[i] = -1;
  }
  return NULL;
}

js_value cipher_destroy(struct call *call) {
  struct cipher *cipher = arg_closing_handle(call, &CIPHER);
  if (cipher)
    aead_free(cipher);
  return NULL;
}
