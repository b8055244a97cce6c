/* What UDP and Ethernet sockets share. JavaScript holds their addresses in opaque Int32Arrays. */
#pragma once

#include "engine.h"

#include <sys/socket.h>
#include <sys/uio.h>

/* Bytes that the family does not use are zero, so that addresses compare as memory. */
union address {
  struct sockaddr_in6 v6;
  struct sockaddr_in v4;
  struct sockaddr any;
};

/* The two ends of a datagram. `local` is all zero where the routing table is to choose it. */
struct endpoints {
  union address remote, local;
};

static inline struct endpoints *arg_endpoints(struct call *call) {
  return (struct endpoints *)arg_ints(call, sizeof(struct endpoints) / sizeof(int32_t));
}

/* A lone address is held in the first half of the endpoints. */
static inline union address *arg_address(struct call *call) {
  return (union address *)arg_endpoints(call);
}

static inline bool is_ipv6(const union address *address) {
  return address->any.sa_family == AF_INET6;
}

/*
 * UDP_SEGMENT and UDP_GRO, which older headers lack. A GSO or GRO batch is one message of equally
 * long packets, of which only the last may be shorter.
 */
enum { OPTION_GSO = 103, OPTION_GRO = 104 };

/* Room for three control messages: the local address, a batch's segment size, and the ECN field. */
struct controls {
  _Alignas(size_t) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
};

void enlarge_buffers(int fd);

/*
 * Sends up to MAX_BATCH packets in one system call, as GSO batches where they are no longer than
 * `segment_limit`. Gives how many left, or why the first did not.
 */
int send_datagrams(int fd, const struct endpoints *to, int ecn, const struct iovec *packets,
                   int count, size_t segment_limit);

enum { MESSAGE_BYTES = 65536, MAX_MESSAGES = 32, PAGE_BYTES = 4096 };

/* One datagram, or a GRO batch of them. `bytes` is NULL if it was too long to receive. */
struct message {
  struct endpoints from;
  int ecn;
  uint8_t *bytes;
  size_t length, segment_bytes;
};

static inline size_t datagram_length(const struct message *message, size_t offset) {
  size_t left = message->length - offset;
  return left < message->segment_bytes ? left : message->segment_bytes;
}

/* Each thread that reads sockets has one, in static memory. */
struct receiver {
  _Alignas(PAGE_BYTES) uint8_t buffers[MAX_MESSAGES][MESSAGE_BYTES];
  struct message messages[MAX_MESSAGES];
  int count;
  /* The socket may hold more, since all the buffers on offer were filled. */
  bool is_full;
  /* Until this has counted down, few buffers are offered. */
  int reads_expecting_batches;
};

/* Fills `messages`, which last until the next call. Gives their number, or a negative errno. */
int receive_messages(struct receiver *receiver, int fd);
/* Call it when done with the messages. */
void release_messages(struct receiver *receiver);
