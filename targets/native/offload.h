/*
 * With offloads a TUN device reads and writes frames: a virtio header, then an IP packet that may
 * lack its checksum, or may stand for many TCP segments.
 */
#pragma once

#include "ip.h"
#include "rx.h"

#include <linux/virtio_net.h>

enum { MAX_FRAME_SEGMENTS = 64 };

/* A frame ready for writev. Its parts point into itself and into the packets. */
struct frame {
  struct virtio_net_hdr virtio;
  uint8_t headers[IPV6_HEADER_BYTES + TCP_MAX_HEADER_BYTES];
  struct iovec parts[2 + MAX_FRAME_SEGMENTS];
  int part_count;
};

/* Adds the finished packets that a frame stands for to the queue. A malformed one is dropped. */
void segment(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
             size_t length);

/* Makes a frame of as many packets as can be joined, from the first on. Returns their number. */
int coalesce(struct frame *frame, const struct iovec *packets, int count);
