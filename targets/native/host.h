/*
 * What the addon takes from the process that loads it, besides the engine. It links to nothing, and
 * treats every OpenSSL structure as opaque, so it suits any version.
 */
#pragma once

#include <errno.h>
#include <netinet/in.h>
#include <stddef.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A system call that gives a negative errno on failure. libc's wrappers differ in their ABIs. */
#define SYSCALL(name, ...) SYSCALL_PADDED(SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0)
#define SYSCALL_PADDED(number, a, b, c, d, e, ...)                                                 \
  with_errno(syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e)))

static inline long with_errno(long result) {
  return result < 0 ? -errno : result;
}

static inline int set_option(int fd, int level, int name, int value) {
  return SYSCALL(setsockopt, fd, level, name, &value, sizeof value);
}

/* Gives the socket, or closes it and gives the error if setting it up has failed. */
static inline int socket_or_error(int fd, int result) {
  if (result < 0)
    SYSCALL(close, fd);
  return result < 0 ? result : fd;
}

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
