/* Gathers what leaves into batches: one for a link, and one for a TUN device. */
#include "../host.h"
#include "forwarder.h"

#include <string.h>

/* A batch leaves once it holds this much, which is more than any unit with its headers. */
enum { FULL_BYTES = 80 * 1024 };
/* Routes change, so a link whose GSO batches were refused tries them again after so many sends. */
enum { SENDS_UNTIL_GSO_RETRY = 1024 };

static struct {
  struct peer *link;
  int ecn, count;
  size_t bytes;
  struct iovec datagrams[MAX_BATCH];
  uint8_t buffer[FULL_BYTES + LENGTH_PREFIX_BYTES + MAX_FRAME_BYTES];
} frames;

static struct {
  struct device *tun;
  int count;
  struct iovec packets[MAX_BATCH];
} writes;

bool can_send(const struct peer *link) {
  return link && is_open(link->to.socket) && can_seal(link);
}

bool carries_ecn(const struct peer *link) {
  return link->sealing_keys->carries_ecn && link->to.socket->kind == UDP_SOCKET;
}

static bool is_gso_error(int error) {
  return error == -EIO || error == -EINVAL || error == -EMSGSIZE;
}

/* What a send gives when its source address, or every route from there, is gone. */
static bool is_source_error(int error) {
  return error == -EADDRNOTAVAIL || error == -EHOSTUNREACH || error == -EINVAL ||
         error == -ENETUNREACH || error == -ENODEV;
}

/* Returns how many of the frames left. */
static int send_frames(struct peer *link) {
  struct endpoints to = link->to.endpoints;
  bool uses_gso = link->to.socket->offload && link->sends_until_gso_retry == 0;
  if (link->sends_until_gso_retry > 0)
    link->sends_until_gso_retry--;

  int sent = 0;
  for (int row = 0; row < frames.count;) {
    int left = frames.count - row;
    int result = send_datagrams(link->to.socket->fd, &to, frames.ecn, frames.datagrams + row, left,
                                uses_gso ? UINT16_MAX : 0);
    if (result > 0) {
      sent += result;
      row += result;
    } else if (uses_gso && left > 1 && is_gso_error(result)) {
      uses_gso = false;
      link->sends_until_gso_retry = SENDS_UNTIL_GSO_RETRY;
    } else if (to.local.any.sa_family != AF_UNSPEC && is_source_error(result)) {
      memset(&to.local, 0, sizeof to.local);
    } else if (result == -EMSGSIZE) {
      row++;
    } else {
      /* Any other error, such as a full buffer or no route, would hit the remaining frames too. */
      break;
    }
  }
  return sent;
}

void flush_frames(void) {
  if (frames.count == 0)
    return;
  struct device *socket = frames.link->to.socket;
  count(socket, DEVICE_SENT, frames.count);
  count(socket, DEVICE_DROPPED, frames.count - send_frames(frames.link));
  frames.count = frames.bytes = 0;
}

static size_t prefix_bytes(void) {
  return frames.link->to.socket->kind == ETHERNET_SOCKET ? LENGTH_PREFIX_BYTES : 0;
}

static uint8_t *next_frame(void) {
  return frames.buffer + frames.bytes + prefix_bytes();
}

static void make_room(struct peer *link, int inner_ecn) {
  int ecn = carries_ecn(link) ? inner_ecn : ECN_NOT_ECT;
  if (link != frames.link || ecn != frames.ecn || frames.count == MAX_BATCH ||
      frames.bytes >= FULL_BYTES)
    flush_frames();
  frames.link = link;
  frames.ecn = ecn;
}

static void add_frame(size_t length) {
  uint8_t *datagram = frames.buffer + frames.bytes;
  if (prefix_bytes() > 0)
    put16(datagram, length);
  length += prefix_bytes();
  frames.datagrams[frames.count++] = (struct iovec){datagram, length};
  frames.bytes += length;
}

uint8_t *begin_frame(struct peer *link, int ecn) {
  make_room(link, ecn);
  return next_frame() + DATA_HEADER_BYTES;
}

static bool seal_for_link(uint8_t *frame, size_t plain_length) {
  struct keys *keys = frames.link->sealing_keys;
  size_t header_bytes = relayed_header_bytes(frame + DATA_HEADER_BYTES, plain_length);
  if (!keys->allows_header_only || plain_length < header_bytes + LEAST_UNSEALED_BYTES)
    header_bytes = 0;
  return seal_frame(keys, frame, plain_length + SEAL_BYTES, header_bytes);
}

void end_frame(size_t plain_length) {
  if (seal_for_link(next_frame(), plain_length))
    add_frame(plain_length + SEAL_BYTES);
}

void send_in_place(struct peer *link, int ecn, uint8_t *plain, size_t plain_length) {
  make_room(link, ecn);
  uint8_t *frame = plain - DATA_HEADER_BYTES;
  if (!seal_for_link(frame, plain_length))
    return;
  frames.datagrams[frames.count++] = (struct iovec){frame, plain_length + SEAL_BYTES};
  /* It takes no room in the buffer, but fills the batch all the same. */
  frames.bytes += plain_length + SEAL_BYTES;
}

void send_piece(struct peer *link, int ecn, const uint8_t *header, const uint8_t *bytes,
                size_t length) {
  make_room(link, ecn);
  memcpy(next_frame(), header, PIECE_HEADER_BYTES);
  copy_payload(next_frame() + PIECE_HEADER_BYTES, bytes, length);
  add_frame(PIECE_HEADER_BYTES + length);
}

void flush_tun(void) {
  if (writes.count == 0)
    return;
  struct device *tun = writes.tun;
  count(tun, DEVICE_DROPPED, write_packets(tun->fd, tun->offload, writes.packets, writes.count));
  writes.count = 0;
}

void write_to_tun(struct device *tun, uint8_t *ip, size_t length) {
  if (tun != writes.tun || writes.count == MAX_BATCH)
    flush_tun();
  writes.tun = tun;
  forwarder.udp_burst += find_transport(ip, length, PROTOCOL_UDP) > 0;
  writes.packets[writes.count++] = (struct iovec){ip, length};
}

static void write_segments(struct device *tun, const struct tso_packet *tso) {
  uint8_t ip[MAX_PAYLOAD_BYTES];
  for (size_t index = 0; index < tso->segment_count; index++) {
    cut_segment(ip, tso, index);
    write_to_tun(tun, ip, length_of_segments(tso, index, 1));
    flush_tun();
  }
}

void write_unit_to_tun(struct device *tun, const struct virtio_net_hdr *virtio,
                       const struct tso_packet *tso) {
  flush_tun();
  struct iovec parts[] = {{(void *)virtio, sizeof *virtio}, {(void *)tso->ip, tso->length}};
  if (!tun->offload)
    write_segments(tun, tso);
  else if (SYSCALL(writev, tun->fd, parts, 2) <= 0)
    count(tun, DEVICE_DROPPED, tso->segment_count);
}
