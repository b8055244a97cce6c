/* Opens a packet socket for one kind of Ethernet frame. The kernel writes and strips the headers.
 */
#include "address.h"
#include "host.h"
#include "module.h"
#include "udp.h"

#include <net/if.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

/* Below this, the field is a length. */
enum { LEAST_ETHER_TYPE = 0x600 };

static int bind_to_device(int fd, struct ifreq *device, int type, union address *own) {
  int result = SYSCALL(ioctl, fd, SIOCGIFFLAGS, device);
  if (result == 0 && !(device->ifr_flags & IFF_UP))
    return -ENETDOWN;
  if (result == 0)
    result = SYSCALL(ioctl, fd, SIOCGIFINDEX, device);

  struct sockaddr_ll address = {
      .sll_family = AF_PACKET,
      .sll_protocol = htons(type),
      .sll_ifindex = device->ifr_ifindex,
  };
  socklen_t size = sizeof *own;
  if (result == 0)
    result = SYSCALL(bind, fd, &address, sizeof address);
  return result < 0 ? result : SYSCALL(getsockname, fd, own, &size);
}

napi_value ethernet_open(struct call *call) {
  struct ifreq device = {0};
  arg_string(call, device.ifr_name, sizeof device.ifr_name);
  int type = arg_int(call, LEAST_ETHER_TYPE, UINT16_MAX);
  union address *own = arg_address(call);
  if (call->failed)
    return NULL;

  /* With no protocol yet, so that it hears nothing from other devices before it is bound. */
  int fd = SYSCALL(socket, AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0)
    return new_int(call, fd);
  enlarge_buffers(fd);
  int result = bind_to_device(fd, &device, type, own);
  if (result < 0)
    SYSCALL(close, fd);
  return new_int(call, result < 0 ? result : fd);
}
