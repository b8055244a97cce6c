/* Seals and opens in place. Each key is scheduled once; a packet sets only its nonce. */
#pragma once

#include "engine.h"

enum { TAG_BYTES = 16 };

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
