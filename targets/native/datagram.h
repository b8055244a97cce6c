/* What UDP and Ethernet sockets share. JavaScript holds their addresses in opaque Int32Arrays. */
#pragma once

#include "engine.h"

#include <sys/socket.h>

/* Bytes that the family does not use are zero, so that addresses compare as memory. */
union address {
  struct sockaddr_in6 v6;
  struct sockaddr_in v4;
  struct sockaddr any;
};

/* The two ends of a datagram. `local` is all zero where the routing table is to choose it. */
struct flow {
  union address remote, local;
};

static inline struct flow *arg_flow(struct call *call) {
  return (struct flow *)arg_ints(call, sizeof(struct flow) / sizeof(int32_t));
}

/* A lone address is held in the first half of a flow. */
static inline union address *arg_address(struct call *call) {
  return (union address *)arg_flow(call);
}

static inline bool is_ipv6(const union address *address) {
  return address->any.sa_family == AF_INET6;
}

/*
 * UDP_SEGMENT and UDP_GRO, which older headers lack. A GSO or GRO batch is one message of equally
 * long packets, of which only the last may be shorter.
 */
enum { OPTION_GSO = 103, OPTION_GRO = 104 };

/* Room for two control messages: the local address, and a batch's segment size. */
struct controls {
  _Alignas(size_t) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int))];
};

void enlarge_buffers(int fd);
