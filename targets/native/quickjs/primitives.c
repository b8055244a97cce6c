/* libsodium's primitives, for handshakes and signatures. */
#include "../aead.h"
#include "system.h"

#include <sodium/crypto_aead_aes256gcm.h>
#include <sodium/crypto_aead_chacha20poly1305.h>
#include <sodium/crypto_auth_hmacsha256.h>
#include <sodium/crypto_core_ed25519.h>
#include <sodium/crypto_hash_sha256.h>
#include <sodium/crypto_hash_sha512.h>
#include <sodium/crypto_scalarmult_curve25519.h>
#include <sodium/crypto_scalarmult_ed25519.h>
#include <sodium/crypto_sign_ed25519.h>
#include <sodium/private/ed25519_ref10.h>
#include <sodium/private/implementations.h>
#include <sodium/runtime.h>
#include <sodium/utils.h>
#include <sys/random.h>

enum { POINT_BYTES = 32, SCALAR_BYTES = 32, SIGNATURE_BYTES = 64 };

/* The part of sodium_init() that Weft needs. The whole would link in every other algorithm. */
void primitives_init(void) {
  _sodium_runtime_get_cpu_features();
  _crypto_onetimeauth_poly1305_pick_best_implementation();
  _crypto_stream_chacha20_pick_best_implementation();
}

js_value has_aes_hardware(struct call *call) {
  return new_bool(call, crypto_aead_aes256gcm_is_available());
}

/* After a boot this waits until the kernel's pool is seeded, as a key must. */
js_value random_fill(struct call *call) {
  size_t length;
  uint8_t *bytes = arg_span(call, &length);
  for (size_t filled = 0; filled < length;) {
    ssize_t result = getrandom(bytes + filled, length - filled, 0);
    if (result < 0 && errno != EINTR)
      return throw_error(call, "the kernel gives no random bytes");
    filled += result < 0 ? 0 : result;
  }
  return NULL;
}

js_value hash_sha256(struct call *call) {
  size_t length;
  const uint8_t *data = arg_span(call, &length);
  if (call->failed)
    return NULL;
  uint8_t digest[crypto_hash_sha256_BYTES];
  crypto_hash_sha256(digest, data, length);
  return new_bytes(call, digest, sizeof digest);
}

js_value hash_sha512(struct call *call) {
  size_t length;
  const uint8_t *data = arg_span(call, &length);
  if (call->failed)
    return NULL;
  uint8_t digest[crypto_hash_sha512_BYTES];
  crypto_hash_sha512(digest, data, length);
  return new_bytes(call, digest, sizeof digest);
}

js_value hmac_sha256(struct call *call) {
  size_t key_length, length;
  const uint8_t *key = arg_span(call, &key_length);
  const uint8_t *data = arg_span(call, &length);
  if (call->failed)
    return NULL;
  crypto_auth_hmacsha256_state state;
  uint8_t digest[crypto_auth_hmacsha256_BYTES];
  crypto_auth_hmacsha256_init(&state, key, key_length);
  crypto_auth_hmacsha256_update(&state, data, length);
  crypto_auth_hmacsha256_final(&state, digest);
  return new_bytes(call, digest, sizeof digest);
}

/* A message that is sealed or opened in place. It ends in its tag. */
struct message {
  const uint8_t *key, *associated;
  uint8_t nonce[NONCE_BYTES];
  uint8_t *text;
  size_t associated_length, length;
};

static bool arg_message(struct call *call, struct message *message) {
  message->key = arg_bytes(call, KEY_BYTES);
  make_nonce(message->nonce, false, arg_int(call, 0, INT32_MAX));
  message->associated = arg_span(call, &message->associated_length);
  message->text = arg_span(call, &message->length);
  if (message->length < TAG_BYTES)
    throw_range_error(call, "the message has no room for its tag");
  message->length -= TAG_BYTES;
  return !call->failed;
}

js_value chacha_encrypt(struct call *call) {
  struct message message;
  if (arg_message(call, &message))
    crypto_aead_chacha20poly1305_ietf_encrypt(message.text, NULL, message.text, message.length,
                                              message.associated, message.associated_length, NULL,
                                              message.nonce, message.key);
  return NULL;
}

js_value chacha_decrypt(struct call *call) {
  struct message message;
  if (!arg_message(call, &message))
    return NULL;
  int result = crypto_aead_chacha20poly1305_ietf_decrypt(
      message.text, NULL, NULL, message.text, message.length + TAG_BYTES, message.associated,
      message.associated_length, message.nonce, message.key);
  return new_bool(call, result == 0);
}

/* For results that may be secret: wipes the copy on the stack. */
static js_value new_secret(struct call *call, uint8_t *bytes) {
  js_value result = new_bytes(call, bytes, SCALAR_BYTES);
  sodium_memzero(bytes, SCALAR_BYTES);
  return result;
}

js_value x25519(struct call *call) {
  const uint8_t *secret = arg_bytes(call, SCALAR_BYTES);
  const uint8_t *point = arg_bytes(call, POINT_BYTES);
  uint8_t shared[POINT_BYTES];
  if (call->failed || crypto_scalarmult_curve25519(shared, secret, point) != 0)
    return NULL;
  return new_secret(call, shared);
}

js_value x25519_base(struct call *call) {
  const uint8_t *secret = arg_bytes(call, SCALAR_BYTES);
  if (call->failed)
    return NULL;
  uint8_t point[POINT_BYTES];
  crypto_scalarmult_curve25519_base(point, secret);
  return new_bytes(call, point, sizeof point);
}

/* RFC 7748, section 4.1: y = (u - 1) / (u + 1). libsodium has only the other direction. */
js_value edwards_key_of(struct call *call) {
  const uint8_t *montgomery = arg_bytes(call, POINT_BYTES);
  if (call->failed)
    return NULL;
  fe25519 u, one, numerator, denominator, y;
  uint8_t point[POINT_BYTES];
  fe25519_frombytes(u, montgomery);
  fe25519_1(one);
  fe25519_sub(numerator, u, one);
  fe25519_add(denominator, u, one);
  fe25519_tobytes(point, u);
  bool is_canonical = memcmp(point, montgomery, POINT_BYTES) == 0;
  if (!is_canonical || fe25519_iszero(denominator))
    return NULL;
  fe25519_invert(denominator, denominator);
  fe25519_mul(y, numerator, denominator);
  fe25519_tobytes(point, y);
  return new_bytes(call, point, sizeof point);
}

js_value ed25519_base(struct call *call) {
  const uint8_t *scalar = arg_bytes(call, SCALAR_BYTES);
  uint8_t point[POINT_BYTES];
  if (call->failed || crypto_scalarmult_ed25519_base_noclamp(point, scalar) != 0)
    return throw_range_error(call, "the scalar is zero");
  return new_bytes(call, point, sizeof point);
}

js_value ed25519_verify(struct call *call) {
  const uint8_t *key = arg_bytes(call, POINT_BYTES);
  size_t length;
  const uint8_t *message = arg_span(call, &length);
  const uint8_t *signature = arg_bytes(call, SIGNATURE_BYTES);
  if (call->failed)
    return NULL;
  return new_bool(call, crypto_sign_ed25519_verify_detached(signature, message, length, key) == 0);
}

js_value scalar_reduce(struct call *call) {
  const uint8_t *wide = arg_bytes(call, crypto_core_ed25519_NONREDUCEDSCALARBYTES);
  if (call->failed)
    return NULL;
  uint8_t scalar[SCALAR_BYTES];
  crypto_core_ed25519_scalar_reduce(scalar, wide);
  return new_secret(call, scalar);
}

js_value scalar_negate(struct call *call) {
  const uint8_t *scalar = arg_bytes(call, SCALAR_BYTES);
  if (call->failed)
    return NULL;
  uint8_t negated[SCALAR_BYTES];
  crypto_core_ed25519_scalar_negate(negated, scalar);
  return new_secret(call, negated);
}

js_value scalar_multiply_add(struct call *call) {
  const uint8_t *a = arg_bytes(call, SCALAR_BYTES);
  const uint8_t *b = arg_bytes(call, SCALAR_BYTES);
  const uint8_t *c = arg_bytes(call, SCALAR_BYTES);
  if (call->failed)
    return NULL;
  uint8_t result[SCALAR_BYTES];
  sc25519_muladd(result, a, b, c);
  return new_secret(call, result);
}
