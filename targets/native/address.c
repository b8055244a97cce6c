/* Addresses to and from text, by the libuv functions that node:dgram uses. */
#include "address.h"
#include "bytes.h"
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

napi_value address_parse(struct call *call) {
  char host[MAX_HOST_BYTES];
  arg_string(call, host, sizeof host);
  int port = arg_int(call, 0, UINT16_MAX);
  union address *address = arg_address(call);
  if (call->failed)
    return NULL;

  memset(address, 0, sizeof *address);
  if (!host[find(host, ':')])
    return new_int(call, uv_ip4_addr(host, port, &address->v4));
  int result = uv_ip6_addr(host, port, &address->v6);
  /* libuv ignores an unknown interface, and the kernel would then pick any. */
  if (result == 0 && host[find(host, '%')] && address->v6.sin6_scope_id == 0)
    result = -ENODEV;
  return new_int(call, result);
}

napi_value address_host(struct call *call) {
  const union address *address = arg_address(call);
  if (call->failed)
    return NULL;

  char host[INET6_ADDRSTRLEN + IF_NAMESIZE + 1];
  const void *ip = is_ipv6(address) ? (const void *)&address->v6.sin6_addr : &address->v4.sin_addr;
  if (uv_inet_ntop(address->any.sa_family, ip, host, INET6_ADDRSTRLEN) != 0)
    return throw_range_error(call, "not an IP address");
  if (is_ipv6(address) && address->v6.sin6_scope_id != 0) {
    size_t end = find(host, '%');
    size_t room = sizeof host - end - 1;
    if (uv_if_indextoname(address->v6.sin6_scope_id, host + end + 1, &room) == 0)
      host[end] = '%';
  }
  napi_value result = NULL;
  napi_create_string_utf8(call->env, host, NAPI_AUTO_LENGTH, &result);
  return result;
}

napi_value address_port(struct call *call) {
  const union address *address = arg_address(call);
  if (call->failed)
    return NULL;
  /* Both families keep the port in the same place. */
  return new_int(call, get16((const uint8_t *)&address->v4.sin_port));
}
