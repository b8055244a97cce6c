/* Stream sockets. None of these calls blocks. */
#include "../datagram.h"
#include "system.h"

#include <limits.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/un.h>

enum { BACKLOG = 511, STREAM = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC };

static socklen_t size_of(const union address *address) {
  return is_ipv6(address) ? sizeof address->v6 : sizeof address->v4;
}

static int start_listening(int fd, const void *address, socklen_t size) {
  return with_errno(bind(fd, address, size) < 0 ? -1 : listen(fd, BACKLOG));
}

js_value tcp_listen(struct call *call) {
  union address *address = arg_address(call);
  if (call->failed)
    return NULL;
  int fd = socket(address->any.sa_family, STREAM, 0);
  if (fd < 0)
    return new_int(call, -errno);
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  /* Accepted sockets inherit this. */
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  if (is_ipv6(address))
    set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
  return new_int(call, socket_or_error(fd, start_listening(fd, address, size_of(address))));
}

js_value tcp_connect(struct call *call) {
  union address *remote = arg_address(call);
  union address *local = arg_address(call);
  if (call->failed)
    return NULL;
  int fd = socket(remote->any.sa_family, STREAM, 0);
  if (fd < 0)
    return new_int(call, -errno);
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  int result = local->any.sa_family ? with_errno(bind(fd, &local->any, size_of(local))) : 0;
  if (result == 0)
    result = with_errno(connect(fd, &remote->any, size_of(remote)));
  return new_int(call, socket_or_error(fd, result == -EINPROGRESS ? 0 : result));
}

static js_value open_unix(struct call *call, bool is_listening) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  arg_string(call, address.sun_path, sizeof address.sun_path);
  if (call->failed)
    return NULL;
  int fd = socket(AF_UNIX, STREAM, 0);
  if (fd < 0)
    return new_int(call, -errno);
  int result = is_listening ? start_listening(fd, &address, sizeof address)
                            : with_errno(connect(fd, (void *)&address, sizeof address));
  return new_int(call, socket_or_error(fd, result));
}

js_value unix_listen(struct call *call) {
  return open_unix(call, true);
}

js_value unix_connect(struct call *call) {
  return open_unix(call, false);
}

js_value socket_pair(struct call *call) {
  int32_t *fds = arg_ints(call, 2);
  if (call->failed)
    return NULL;
  return new_result(call, socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds));
}

js_value socket_accept(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL
                      : new_result(call, accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

js_value socket_shut_down(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL : new_result(call, shutdown(fd, SHUT_WR));
}

js_value socket_address(struct call *call) {
  int fd = arg_fd(call);
  bool is_remote = arg_bool(call);
  union address *address = arg_address(call);
  if (call->failed)
    return NULL;
  socklen_t size = sizeof *address;
  int result = with_errno((is_remote ? getpeername : getsockname)(fd, &address->any, &size));
  return new_int(call, result == 0 && address->any.sa_family == AF_UNIX ? -EAFNOSUPPORT : result);
}

js_value socket_error(struct call *call) {
  int fd = arg_fd(call);
  if (call->failed)
    return NULL;
  int error;
  socklen_t size = sizeof error;
  return new_int(call, getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) < 0 ? -errno : -error);
}

js_value socket_reset_on_close(struct call *call) {
  int fd = arg_fd(call);
  if (call->failed)
    return NULL;
  struct linger linger = {.l_onoff = 1, .l_linger = 0};
  return new_result(call, setsockopt(fd, SOL_SOCKET, SO_LINGER, &linger, sizeof linger));
}

/*
 * Other programs share a standard stream, so it must stay in blocking mode. A pipe that polls as
 * writable takes PIPE_BUF bytes without blocking.
 */
static long write_to_pipe(int fd, const uint8_t *bytes, size_t length) {
  struct pollfd room = {.fd = fd, .events = POLLOUT};
  size_t written = 0;
  while (written < length && poll(&room, 1, 0) > 0) {
    size_t size = length - written < PIPE_BUF ? length - written : PIPE_BUF;
    long result = with_errno(write(fd, bytes + written, size));
    if (result <= 0)
      return written > 0 ? (long)written : result;
    written += result;
  }
  return written > 0 || length == 0 ? (long)written : -EAGAIN;
}

js_value write_some(struct call *call) {
  int fd = arg_fd(call);
  size_t length;
  const uint8_t *bytes = arg_span(call, &length);
  if (call->failed)
    return NULL;
  long result = with_errno(send(fd, bytes, length, MSG_DONTWAIT));
  return new_int(call, result == -ENOTSOCK ? write_to_pipe(fd, bytes, length) : result);
}
