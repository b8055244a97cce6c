/* A train is one message that holds packets of one length; only its last may be shorter. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

/* UDP_SEGMENT and UDP_GRO, which older headers lack. */
enum { OPTION_GSO = 103, OPTION_GRO = 104 };

/* Room for two control messages: the local address, and the length of a train's packets. */
struct controls {
  _Alignas(size_t) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int))];
};

void enlarge_buffers(int fd);
