/*
 * With offloads a TUN device reads and writes frames: a virtio header, then an IP packet that may
 * lack its checksum, or may stand for many TCP segments.
 */
#pragma once

#include "ip.h"
#include "rx.h"

#include <linux/virtio_net.h>

enum { MAX_FRAME_SEGMENTS = 64 };
/* VIRTIO_NET_HDR_GSO_UDP_L4, which older headers lack. */
enum { GSO_UDP_L4 = 5 };

/* A frame ready for writev. Its parts point into itself and into the packets. */
struct frame {
  struct virtio_net_hdr virtio;
  uint8_t headers[IPV6_HEADER_BYTES + TCP_MAX_HEADER_BYTES];
  struct iovec parts[2 + MAX_FRAME_SEGMENTS];
  int part_count;
};

/* A frame as it was read. `length` is 0 if it was cut short. */
struct tun_input {
  struct virtio_net_hdr virtio;
  size_t length;
  /* Longer than any packet, because the kernel cuts off silently what does not fit. */
  uint8_t ip[IPV6_HEADER_BYTES + MAX_IP_BYTES + 1];
};

/* Gives the result of the read. */
long read_frame(struct tun_input *input, int fd, bool offload);
/* Gives how many of the packets were dropped. */
int write_packets(int fd, bool offload, const struct iovec *packets, int count);

/* A TCP packet that is too long for the wire, and is to be cut into segments. */
struct tso_packet {
  const uint8_t *ip;
  size_t length, tcp_offset, payload_offset, segment_bytes, segment_count;
};

bool parse_tso(struct tso_packet *tso, const struct virtio_net_hdr *virtio, const uint8_t *ip,
               size_t length);
/* The length of the packet that holds `count` segments, from number `first` on. */
size_t length_of_segments(const struct tso_packet *tso, size_t first, size_t count);
/* Writes that packet, but for its TCP checksum. */
void copy_segments(uint8_t *ip, const struct tso_packet *tso, size_t first, size_t count);
/* Writes one finished segment. */
void cut_segment(uint8_t *ip, const struct tso_packet *tso, size_t index);
/* For a frame that is one packet. False if the field for its checksum lies outside it. */
bool is_well_formed(const struct virtio_net_hdr *virtio, size_t length);
void finish_checksum(uint8_t *ip, size_t length, const struct virtio_net_hdr *virtio);

/* Adds the finished packets that a frame stands for to the queue. A malformed one is dropped. */
void segment(struct rx_queue *rx, const struct virtio_net_hdr *virtio, const uint8_t *ip,
             size_t length);

/* Sets a plain TCP packet's length and checksums as TSO has them, and describes it. */
struct virtio_net_hdr make_tso(uint8_t *ip, size_t length, size_t tcp_offset, size_t segment_bytes);

/* Makes a frame of as many packets as can be joined, from the first on. Returns their number. */
int coalesce(struct frame *frame, const struct iovec *packets, int count, bool joins_udp);
