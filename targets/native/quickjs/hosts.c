/* The addresses of other hosts, and of this one. */
#include "../datagram.h"
#include "system.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_NAME_BYTES = 256 };

struct lookup {
  int fd;
  char name[MAX_NAME_BYTES];
};

static bool format_address(const struct sockaddr *socket_address, char *text) {
  const union address *address = (const void *)socket_address;
  const void *ip = is_ipv6(address) ? (const void *)&address->v6.sin6_addr : &address->v4.sin_addr;
  return format_ip(socket_address->sa_family, ip, text, INET6_ADDRSTRLEN) == 0;
}

/* getaddrinfo() blocks, so each lookup has a thread. */
static void *answer(void *argument) {
  struct lookup *lookup = argument;
  struct addrinfo *found, hints = {.ai_socktype = SOCK_STREAM};
  int error = getaddrinfo(lookup->name, NULL, &hints, &found);
  if (error)
    dprintf(lookup->fd, "!%s", error == EAI_AGAIN ? "EAI_AGAIN" : "ENOTFOUND");
  for (struct addrinfo *one = error ? NULL : found; one; one = one->ai_next) {
    char text[INET6_ADDRSTRLEN];
    if (format_address(one->ai_addr, text))
      dprintf(lookup->fd, "%s\n", text);
  }
  if (!error)
    freeaddrinfo(found);
  close(lookup->fd);
  free(lookup);
  return NULL;
}

js_value look_up(struct call *call) {
  struct lookup request = {.fd = arg_fd(call)};
  arg_string(call, request.name, sizeof request.name);
  if (call->failed)
    return NULL;
  struct lookup *lookup = malloc(sizeof *lookup);
  if (!lookup)
    return new_int(call, -ENOMEM);
  *lookup = request;
  pthread_t thread;
  int error = pthread_create(&thread, NULL, answer, lookup);
  if (error)
    free(lookup);
  else
    pthread_detach(thread);
  return new_int(call, -error);
}

static int prefix_length(const struct sockaddr *netmask) {
  const union address *mask = (const void *)netmask;
  if (!is_ipv6(mask))
    return __builtin_popcount(mask->v4.sin_addr.s_addr);
  int length = 0;
  for (int i = 0; i < 16; i++)
    length += __builtin_popcount(mask->v6.sin6_addr.s6_addr[i]);
  return length;
}

js_value list_interfaces(struct call *call) {
  struct ifaddrs *all;
  if (getifaddrs(&all) < 0)
    return new_int(call, -errno);
  JSContext *context = context_of(call);
  JSValue lines = JS_NewArray(context);
  uint32_t count = 0;
  for (struct ifaddrs *one = all; one; one = one->ifa_next) {
    bool is_running = (one->ifa_flags & IFF_UP) && (one->ifa_flags & IFF_RUNNING);
    char address[INET6_ADDRSTRLEN], line[2 * INET6_ADDRSTRLEN];
    if (!is_running || !one->ifa_addr || !format_address(one->ifa_addr, address))
      continue;
    int length = snprintf(line, sizeof line, "%.15s %s %d %d", one->ifa_name, address,
                          prefix_length(one->ifa_netmask), !!(one->ifa_flags & IFF_LOOPBACK));
    JS_SetPropertyUint32(context, lines, count++, decode_utf8(context, line, length));
  }
  freeifaddrs(all);
  return new_value(call, lines);
}
