/* A train is one message that holds packets of one length; only its last may be shorter. */
#pragma once

#include <sys/socket.h>

/* UDP_SEGMENT and UDP_GRO, which older headers lack. */
enum { OPTION_GSO = 103, OPTION_GRO = 104 };

/* The control message that gives the length of a train's packets. */
struct train_control {
  struct cmsghdr header;
  union {
    unsigned short sent_length;
    int received_length;
  };
};

void enlarge_buffers(int fd);
