/* Implements engine.h's helpers by the libuv functions that node:dgram uses. */
#include "../engine.h"

int uv_ip4_addr(const char *host, int port, struct sockaddr_in *address);
int uv_ip6_addr(const char *host, int port, struct sockaddr_in6 *address);
int uv_inet_ntop(int family, const void *address, char *text, size_t size);
int uv_if_indextoname(unsigned index, char *name, size_t *size);
void uv_sleep(unsigned milliseconds);
uint64_t uv_hrtime(void);

const size_t BACKLOG_BYTES = MAX_BACKLOG_BYTES;

int parse_ipv4(const char *host, int port, struct sockaddr_in *address) {
  return uv_ip4_addr(host, port, address);
}

int parse_ipv6(const char *host, int port, struct sockaddr_in6 *address) {
  return uv_ip6_addr(host, port, address);
}

int format_ip(int family, const void *ip, char *text, size_t size) {
  return uv_inet_ntop(family, ip, text, size);
}

int interface_name(unsigned index, char *name, size_t size) {
  return uv_if_indextoname(index, name, &size);
}

void sleep_ms(unsigned milliseconds) {
  uv_sleep(milliseconds);
}

int64_t monotonic_ms(void) {
  return uv_hrtime() / 1000000;
}
