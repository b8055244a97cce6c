/* The flows that the engine has decided on, by their exact addresses and perhaps ports. */
#include "forwarder.h"

#include <string.h>

enum { BUCKETS = 2048 };

static struct flow *buckets[BUCKETS];

/* A SYN is no part of any flow: the engine must see each new connection. */
static bool read_ports(struct flow_key *key, const uint8_t *ip, size_t length) {
  size_t tcp = find_transport(ip, length, PROTOCOL_TCP);
  size_t offset = tcp ? tcp : find_transport(ip, length, PROTOCOL_UDP);
  if (offset == 0 || (tcp && ip[tcp + TCP_FLAGS] & TCP_SYN))
    return false;
  key->protocol = tcp ? PROTOCOL_TCP : PROTOCOL_UDP;
  memcpy(key->ports, ip + offset, PORTS_BYTES);
  return true;
}

bool read_flow_key(struct flow_key *key, struct device *tun, struct peer *sender, const uint8_t *ip,
                   size_t length) {
  if (!tun || length < IPV4_HEADER_BYTES)
    return false;
  memset(key, 0, sizeof *key);
  key->tun = tun;
  key->sender = sender;
  key->version = ip_version(ip);
  if (key->version == 4)
    memcpy(key->addresses, ip + IPV4_ADDRESSES, IPV4_HEADER_BYTES - IPV4_ADDRESSES);
  else if (key->version == 6 && length >= IPV6_HEADER_BYTES)
    memcpy(key->addresses, ip + IPV6_ADDRESSES, IPV6_HEADER_BYTES - IPV6_ADDRESSES);
  else
    return false;
  return !tun->is_by_ports || read_ports(key, ip, length);
}

/* Peers do not know the pointers in a key, and the engine's caps bound the longest chain. */
static struct flow **bucket_of(const struct flow_key *key) {
  uint32_t hash = 0;
  for (size_t offset = 0; offset < sizeof *key; offset += sizeof hash) {
    uint32_t word;
    memcpy(&word, (const uint8_t *)key + offset, sizeof word);
    hash = (hash ^ word) * 0x9e3779b1;
    hash ^= hash >> 15;
  }
  return &buckets[hash % BUCKETS];
}

struct flow *flow_by_key(const struct flow_key *key) {
  struct flow *flow = *bucket_of(key);
  while (flow && memcmp(&flow->key, key, sizeof *key) != 0)
    flow = flow->next;
  return flow;
}

struct flow *flow_of(struct device *tun, struct peer *sender, const uint8_t *ip, size_t length) {
  struct flow_key key;
  return read_flow_key(&key, tun, sender, ip, length) ? flow_by_key(&key) : NULL;
}

void flow_insert(struct flow *flow) {
  struct flow **bucket = bucket_of(&flow->key);
  hold(flow->key.tun);
  hold(flow->peer);
  flow->next = *bucket;
  *bucket = flow;
}

void flow_remove(struct flow *flow) {
  struct flow **link = bucket_of(&flow->key);
  while (*link != flow)
    link = &(*link)->next;
  *link = flow->next;
  release(flow->key.tun);
  release(flow->peer);
}
