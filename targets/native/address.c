/* Socket addresses to and from text. */
#include "bytes.h"
#include "datagram.h"
#include "host.h"
#include "module.h"

#include <net/if.h>
#include <string.h>

enum { MAX_HOST_BYTES = 256 };

/* The index of the first `wanted` in the text, or of its end. */
static size_t find(const char *text, char wanted) {
  size_t index = 0;
  while (text[index] != wanted && text[index] != '\0')
    index++;
  return index;
}

js_value address_parse(struct call *call) {
  char host[MAX_HOST_BYTES];
  arg_string(call, host, sizeof host);
  int port = arg_int(call, 0, UINT16_MAX);
  union address *address = arg_address(call);
  if (call->failed)
    return NULL;

  memset(address, 0, sizeof *address);
  if (!host[find(host, ':')])
    return new_int(call, parse_ipv4(host, port, &address->v4));
  int result = parse_ipv6(host, port, &address->v6);
  /* With an unknown interface the scope stays 0, and the kernel would then pick any. */
  if (result == 0 && host[find(host, '%')] && address->v6.sin6_scope_id == 0)
    result = -ENODEV;
  return new_int(call, result);
}

js_value address_host(struct call *call) {
  const union address *address = arg_address(call);
  if (call->failed)
    return NULL;

  char host[INET6_ADDRSTRLEN + IF_NAMESIZE + 1];
  const void *ip = is_ipv6(address) ? (const void *)&address->v6.sin6_addr : &address->v4.sin_addr;
  if (format_ip(address->any.sa_family, ip, host, INET6_ADDRSTRLEN) != 0)
    return throw_range_error(call, "not an IP address");
  if (is_ipv6(address) && address->v6.sin6_scope_id != 0) {
    size_t end = find(host, '%');
    size_t room = sizeof host - end - 1;
    if (interface_name(address->v6.sin6_scope_id, host + end + 1, room) == 0)
      host[end] = '%';
  }
  return new_string(call, host);
}

js_value address_port(struct call *call) {
  const union address *address = arg_address(call);
  if (call->failed)
    return NULL;
  /* Both families keep the port in the same place. */
  return new_int(call, get16((const uint8_t *)&address->v4.sin_port));
}
