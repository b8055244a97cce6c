/* Opens UDP sockets, and sets their options. */
#include "datagram.h"
#include "host.h"
#include "module.h"

enum { SOCKET_BUFFER_BYTES = 4 * 1024 * 1024 };

/* Only a privileged process may go beyond net.core.rmem_max and wmem_max. */
static void enlarge_buffer(int fd, int forcing_option, int option) {
  if (set_option(fd, SOL_SOCKET, forcing_option, SOCKET_BUFFER_BYTES) < 0)
    set_option(fd, SOL_SOCKET, option, SOCKET_BUFFER_BYTES);
}

void enlarge_buffers(int fd) {
  enlarge_buffer(fd, SO_RCVBUFFORCE, SO_RCVBUF);
  enlarge_buffer(fd, SO_SNDBUFFORCE, SO_SNDBUF);
}

/* Links find a path's MTU themselves, so IP must neither fragment nor heed ICMP, which anyone can
 * forge. */
static void forbid_fragments(int fd, int family) {
  if (family == AF_INET)
    set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
  else
    set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
}

/* A socket on all addresses must learn which one a packet came to, so that it can answer from
 * there. */
static int report_local_addresses(int fd, const union address *address) {
  if (is_ipv6(address) && IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr))
    return set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
  if (!is_ipv6(address) && address->v4.sin_addr.s_addr == INADDR_ANY)
    return set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  return 0;
}

static int report_ecn(int fd, const union address *address) {
  return is_ipv6(address) ? set_option(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1)
                          : set_option(fd, IPPROTO_IP, IP_RECVTOS, 1);
}

static int bind_socket(int fd, union address *address) {
  socklen_t size = sizeof *address;
  int result = is_ipv6(address) ? set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) : 0;
  if (result == 0)
    result = report_local_addresses(fd, address);
  if (result == 0)
    result = report_ecn(fd, address);
  if (result == 0)
    result = SYSCALL(bind, fd, address, size);
  if (result == 0)
    result = SYSCALL(getsockname, fd, address, &size);
  return result;
}

js_value udp_open(struct call *call) {
  union address *address = arg_address(call);
  if (call->failed)
    return NULL;

  int family = is_ipv6(address) ? AF_INET6 : AF_INET;
  int fd = SYSCALL(socket, family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0)
    return new_int(call, fd);
  enlarge_buffers(fd);
  forbid_fragments(fd, family);
  return new_int(call, socket_or_error(fd, bind_socket(fd, address)));
}

/* A kernel without the option would ignore the control message, and send a GSO batch whole. */
js_value udp_probe_gso(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL : new_bool(call, set_option(fd, IPPROTO_UDP, OPTION_GSO, 0) == 0);
}

js_value udp_enable_gro(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL : new_bool(call, set_option(fd, IPPROTO_UDP, OPTION_GRO, 1) == 0);
}

js_value udp_limit_hops(struct call *call) {
  int fd = arg_fd(call);
  int hops = arg_int(call, -1, UINT8_MAX);
  return call->failed ? NULL : new_int(call, set_option(fd, IPPROTO_IP, IP_TTL, hops));
}

js_value udp_set_mark(struct call *call) {
  int fd = arg_fd(call);
  int mark = arg_int(call, 0, INT32_MAX);
  return call->failed ? NULL : new_int(call, set_option(fd, SOL_SOCKET, SO_MARK, mark));
}
