/*
 * What the addon takes from the process that loads it, besides Node-API. It links to nothing, and
 * treats every libuv and OpenSSL structure as opaque, so it suits any version of either.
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

struct uv_loop_s;
typedef struct uv_poll_s uv_poll_t;
enum { UV_READABLE = 1, UV_POLL = 8 };

size_t uv_handle_size(int type);
void *uv_handle_get_data(const uv_poll_t *handle);
void uv_handle_set_data(uv_poll_t *handle, void *data);
int uv_poll_init(struct uv_loop_s *loop, uv_poll_t *handle, int fd);
int uv_poll_start(uv_poll_t *handle, int events, void (*callback)(uv_poll_t *, int, int));
void uv_close(uv_poll_t *handle, void (*callback)(uv_poll_t *));
int uv_ip4_addr(const char *host, int port, struct sockaddr_in *address);
int uv_ip6_addr(const char *host, int port, struct sockaddr_in6 *address);
int uv_inet_ntop(int family, const void *address, char *text, size_t size);
int uv_if_indextoname(unsigned index, char *name, size_t *size);
const char *uv_strerror(int error);
void uv_sleep(unsigned milliseconds);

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
