/* Node's OpenSSL. The addon treats every structure of it as opaque, so it suits any version. */
#pragma once

#include <stdint.h>

typedef struct evp_cipher_st EVP_CIPHER;
typedef struct evp_cipher_ctx_st EVP_CIPHER_CTX;
enum { EVP_CTRL_AEAD_GET_TAG = 0x10, EVP_CTRL_AEAD_SET_TAG = 0x11 };

const EVP_CIPHER *EVP_get_cipherbyname(const char *name);
EVP_CIPHER_CTX *EVP_CIPHER_CTX_new(void);
void EVP_CIPHER_CTX_free(EVP_CIPHER_CTX *context);
int EVP_CIPHER_CTX_ctrl(EVP_CIPHER_CTX *context, int command, int length, void *data);
int EVP_CipherInit_ex(EVP_CIPHER_CTX *context, const EVP_CIPHER *cipher, void *engine,
                      const uint8_t *key, const uint8_t *nonce, int encrypts);
int EVP_CipherUpdate(EVP_CIPHER_CTX *context, uint8_t *out, int *out_length, const uint8_t *in,
                     int length);
int EVP_CipherFinal_ex(EVP_CIPHER_CTX *context, uint8_t *out, int *out_length);
void ERR_clear_error(void);
