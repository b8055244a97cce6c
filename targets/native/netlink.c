/* Opens a netlink socket. Plain reads and writes serve it; ../linux/netlink makes the messages. */
#include "host.h"
#include "module.h"

#include <sys/socket.h>

#include <linux/netlink.h>

/* Older headers lack these. */
enum { LEVEL_NETLINK = 270, OPTION_CAP_ACK = 10, OPTION_EXT_ACK = 11, OPTION_GET_STRICT_CHK = 12 };

/* An older kernel does without: its errors have no text, and its dumps are not filtered. */
static void enable(int fd, int option) {
  int on = 1;
  SYSCALL(setsockopt, fd, LEVEL_NETLINK, option, &on, sizeof on);
}

js_value netlink_open(struct call *call) {
  int protocol = arg_int(call, 0, MAX_LINKS - 1);
  struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = arg_int(call, 0, INT32_MAX)};
  if (call->failed)
    return NULL;

  int fd = SYSCALL(socket, AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
  if (fd < 0)
    return new_int(call, fd);
  enable(fd, OPTION_CAP_ACK);
  enable(fd, OPTION_EXT_ACK);
  enable(fd, OPTION_GET_STRICT_CHK);
  int result = SYSCALL(bind, fd, &address, sizeof address);
  if (result < 0)
    SYSCALL(close, fd);
  return new_int(call, result < 0 ? result : fd);
}
