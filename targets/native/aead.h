/* Seals and opens in place. Each key is scheduled once; a packet sets only its nonce. */
#pragma once

#include "bytes.h"
#include "engine.h"

enum { KEY_BYTES = 32, NONCE_BYTES = 12, TAG_BYTES = 16 };

/* As Noise lays down: four zero bytes, then 64 bits, big-endian for AES and else little-endian. */
static inline void make_nonce(uint8_t *nonce, bool is_aes, uint32_t counter) {
  put32(nonce, 0);
  put32(nonce + 4, is_aes ? 0 : __builtin_bswap32(counter));
  put32(nonce + 8, is_aes ? counter : 0);
}

/* One thread at a time may use it. */
struct cipher;

/* Three arguments: the cipher's name, the key to seal with, and the key to open with. */
struct cipher *arg_new_cipher(struct call *call);
struct cipher *aead_new(bool is_aes, const uint8_t *send_key, const uint8_t *receive_key);
/* Wipes the keys. */
void aead_free(struct cipher *cipher);
bool aead_seal(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length, uint8_t *tag);
/* After a failure the text is meaningless. */
bool aead_open(struct cipher *cipher, uint32_t counter, uint8_t *text, size_t length, uint8_t *tag);
