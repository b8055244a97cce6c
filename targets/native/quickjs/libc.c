/* Implements engine.h's helpers on libc. */
#include "../engine.h"

#include <arpa/inet.h>
#include <errno.h>
#include <net/if.h>
#include <string.h>
#include <time.h>

/* A small router can neither spare more, nor work it off in time. */
const size_t BACKLOG_BYTES = MAX_BACKLOG_BYTES / 4;

int parse_ipv4(const char *host, int port, struct sockaddr_in *address) {
  *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
  return inet_pton(AF_INET, host, &address->sin_addr) == 1 ? 0 : -EINVAL;
}

int parse_ipv6(const char *host, int port, struct sockaddr_in6 *address) {
  *address = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(port)};
  char ip[INET6_ADDRSTRLEN] = {0};
  size_t length = strcspn(host, "%");
  if (length >= sizeof ip)
    return -EINVAL;
  memcpy(ip, host, length);
  if (host[length] == '%')
    address->sin6_scope_id = if_nametoindex(host + length + 1);
  return inet_pton(AF_INET6, ip, &address->sin6_addr) == 1 ? 0 : -EINVAL;
}

int format_ip(int family, const void *ip, char *text, size_t size) {
  return inet_ntop(family, ip, text, size) ? 0 : -errno;
}

int interface_name(unsigned index, char *name, size_t size) {
  if (size < IF_NAMESIZE)
    return -ENOBUFS;
  return if_indextoname(index, name) ? 0 : -errno;
}

void sleep_ms(unsigned milliseconds) {
  struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000};
  while (nanosleep(&left, &left) < 0 && errno == EINTR)
    continue;
}

int64_t monotonic_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}
