/* Creates and configures a TUN device, without any outside tool. */
#include "host.h"
#include "module.h"

#include <net/if.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/if_tun.h>

enum { MAX_ADDRESS_WAIT_MS = 2000 };

/* The kernel's in6_ifreq, whose header clashes with musl's. */
struct address_request {
  struct in6_addr address;
  uint32_t prefix_length;
  int interface_index;
};

js_value tun_attach(struct call *call) {
  struct ifreq request = {0};
  int fd = arg_fd(call);
  arg_string(call, request.ifr_name, sizeof request.ifr_name);
  bool offload = arg_bool(call);
  if (call->failed)
    return NULL;

  /* Exclusive, so as not to take over a device that someone else made. */
  request.ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_TUN_EXCL | (offload ? IFF_VNET_HDR : 0));
  int result = SYSCALL(ioctl, fd, TUNSETIFF, &request);
  if (result == 0 && offload)
    result = SYSCALL(ioctl, fd, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6);
  return new_int(call, result);
}

static int bring_up(int control, struct ifreq device) {
  int result = SYSCALL(ioctl, control, SIOCGIFFLAGS, &device);
  device.ifr_flags |= IFF_UP;
  return result < 0 ? result : SYSCALL(ioctl, control, SIOCSIFFLAGS, &device);
}

/* Even with no duplicates to detect, an address is tentative until a kernel worker has run. */
static int await_address(int control, struct ifreq device, const struct address_request *request) {
  struct sockaddr_in6 local = {
      .sin6_family = AF_INET6,
      .sin6_addr = request->address,
      .sin6_scope_id = request->interface_index,
  };
  for (int waited = 0; SYSCALL(bind, control, &local, sizeof local) == -EADDRNOTAVAIL; waited++) {
    if (waited == MAX_ADDRESS_WAIT_MS)
      return -ETIMEDOUT;
    sleep_ms(1);
  }
  /* That worker goes on to add the local route, holding a lock that this waits for. */
  return bring_up(control, device);
}

static int add_address(int control, struct ifreq device, struct address_request *request) {
  int result = SYSCALL(ioctl, control, SIOCGIFINDEX, &device);
  request->interface_index = device.ifr_ifindex;
  if (result == 0)
    result = SYSCALL(ioctl, control, SIOCSIFADDR, request);
  return result < 0 ? result : await_address(control, device, request);
}

js_value tun_configure(struct call *call) {
  struct ifreq device = {0};
  struct address_request request;
  arg_string(call, device.ifr_name, sizeof device.ifr_name);
  device.ifr_mtu = arg_int(call, 0, UINT16_MAX);
  const uint8_t *address = arg_bytes(call, sizeof request.address);
  request.prefix_length = arg_int(call, 0, 128);
  if (call->failed)
    return NULL;
  memcpy(&request.address, address, sizeof request.address);

  /* A length of 0 asks for no address, and then the kernel need not have IPv6. */
  bool has_address = request.prefix_length > 0;
  int control = SYSCALL(socket, has_address ? AF_INET6 : AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (control < 0)
    return new_int(call, control);
  int result = SYSCALL(ioctl, control, SIOCSIFMTU, &device);
  if (result == 0)
    result = bring_up(control, device);
  if (result == 0 && has_address)
    result = add_address(control, device, &request);
  SYSCALL(close, control);
  return new_int(call, result);
}
