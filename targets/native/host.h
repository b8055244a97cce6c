/* System calls. The addon links to no library, so that it suits any libc. */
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
