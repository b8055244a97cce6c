/* Opens a packet socket for one EtherType. The kernel writes and strips the Ethernet headers. */
#include "datagram.h"
#include "host.h"
#include "module.h"

#include <linux/filter.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

/* Below this, the field is a length. */
enum { MIN_ETHER_TYPE = 0x600 };

/* PACKET_IGNORE_OUTGOING, which older headers lack. */
enum { OPTION_IGNORE_OUTGOING = 23 };

/*
 * A bridge takes its ports' frames before any socket for one type sees them. A socket for all types
 * sees them first, and this narrows it to untagged frames of one type.
 */
static int filter_frames(int fd, int type) {
  struct sock_filter instructions[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PROTOCOL),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, type, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_VLAN_TAG_PRESENT),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
      BPF_STMT(BPF_RET | BPF_K, 0),
  };
  struct sock_fprog program = {sizeof instructions / sizeof *instructions, instructions};
  /* This only saves work, so a kernel may lack it. */
  set_option(fd, SOL_PACKET, OPTION_IGNORE_OUTGOING, 1);
  return SYSCALL(setsockopt, fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
}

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

js_value ethernet_open(struct call *call) {
  struct ifreq device = {0};
  arg_string(call, device.ifr_name, sizeof device.ifr_name);
  int type = arg_int(call, MIN_ETHER_TYPE, UINT16_MAX);
  union address *own = arg_address(call);
  bool is_bridge_port = arg_bool(call);
  if (call->failed)
    return NULL;

  /* With no protocol yet, so that it receives nothing from other devices before it is bound. */
  int fd = SYSCALL(socket, AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0)
    return new_int(call, fd);
  enlarge_buffers(fd);
  int result = is_bridge_port ? filter_frames(fd, type) : 0;
  if (result == 0)
    result = bind_to_device(fd, &device, is_bridge_port ? ETH_P_ALL : type, own);
  ((struct sockaddr_ll *)own)->sll_protocol = htons(type);
  return new_int(call, socket_or_error(fd, result));
}
