/* Opens a netlink socket. Plain reads and writes serve it; ../linux/netlink makes the messages. */
#include "host.h"
#include "module.h"

#include <sys/socket.h>

#include <linux/netlink.h>

/* Older headers lack these. */
enum { LEVEL_NETLINK = 270, OPTION_CAP_ACK = 10, OPTION_EXT_ACK = 11, OPTION_GET_STRICT_CHK = 12 };

js_value netlink_open(struct call *call) {
  int protocol = arg_int(call, 0, MAX_LINKS - 1);
  struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = arg_int(call, 0, INT32_MAX)};
  if (call->failed)
    return NULL;

  int fd = SYSCALL(socket, AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
  if (fd < 0)
    return new_int(call, fd);
  /* An older kernel refuses these: its errors have no text, and its dumps are not filtered. */
  set_option(fd, LEVEL_NETLINK, OPTION_CAP_ACK, 1);
  set_option(fd, LEVEL_NETLINK, OPTION_EXT_ACK, 1);
  set_option(fd, LEVEL_NETLINK, OPTION_GET_STRICT_CHK, 1);
  return new_int(call, socket_or_error(fd, SYSCALL(bind, fd, &address, sizeof address)));
}
