/* The kernel's side of the sockets and the TUN devices. */
#include "harness.h"

#include <sanitizer/asan_interface.h>

enum { MAX_WAITING = 512, STORE_BYTES = 1024 * 1024, MAX_PLANNED_SENDS = 4, GUARD_BYTES = 2048 };
enum { SEND_ALL = 0, SEND_ONE = 1 };

struct waiting {
  struct delivery delivery;
  uint8_t *bytes;
  size_t length, segment_bytes;
};

static struct inbox {
  int first, end;
  struct waiting messages[MAX_WAITING];
} inboxes[DEVICES];

static uint8_t store[STORE_BYTES];
static size_t stored;
/* What the next sends do, from the last back: SEND_ALL, SEND_ONE or a negative errno. */
static int planned_sends[MAX_PLANNED_SENDS], planned_count;
static uint8_t gathered[PACKET_ROOM];

void empty_devices(void) {
  for (int device = 0; device < DEVICES; device++)
    inboxes[device].first = inboxes[device].end = 0;
  stored = planned_count = 0;
}

bool is_readable(int device) {
  return inboxes[device].first < inboxes[device].end;
}

static bool can_join(const struct waiting *last, const struct delivery *delivery, size_t length) {
  return delivery->allows_gro && last->delivery.link == delivery->link &&
         last->bytes + last->length == store + stored && length > 0 &&
         length <= last->segment_bytes && last->length % last->segment_bytes == 0 &&
         last->length + length <= MESSAGE_BYTES;
}

void post(int device, const struct delivery *delivery, const uint8_t *bytes, size_t length) {
  struct inbox *inbox = &inboxes[device];
  if (inbox->end == MAX_WAITING || stored + length > STORE_BYTES)
    return;
  memcpy(store + stored, bytes, length);
  if (is_readable(device) && can_join(&inbox->messages[inbox->end - 1], delivery, length))
    inbox->messages[inbox->end - 1].length += length;
  else
    inbox->messages[inbox->end++] = (struct waiting){*delivery, store + stored, length, length};
  stored += length;
}

/* The forwarder's buffers are far longer than most packets, which would hide a read past one. */
static size_t fill_buffer(struct iovec buffer, const uint8_t *bytes, size_t length) {
  if (length > buffer.iov_len)
    length = buffer.iov_len;
  size_t spare = buffer.iov_len - length;
  uint8_t *start = buffer.iov_base;
  ASAN_UNPOISON_MEMORY_REGION(start, length);
  ASAN_POISON_MEMORY_REGION(start + length, spare < GUARD_BYTES ? spare : GUARD_BYTES);
  memcpy(start, bytes, length);
  return length;
}

static void add_control(struct msghdr *header, int level, int type, const void *data, size_t size) {
  struct cmsghdr *control = (void *)((char *)header->msg_control + header->msg_controllen);
  *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
  memcpy(CMSG_DATA(control), data, size);
  header->msg_controllen += CMSG_SPACE(size);
}

static void describe_message(struct msghdr *header, const struct waiting *message) {
  const struct delivery *delivery = &message->delivery;
  struct endpoints from = endpoints_of_link(delivery->link);
  memcpy(header->msg_name, &from.remote, sizeof from.remote);
  header->msg_flags = delivery->is_truncated ? MSG_TRUNC : 0;
  header->msg_controllen = 0;
  int segment_bytes = message->segment_bytes;
  if (message->length > message->segment_bytes)
    add_control(header, IPPROTO_UDP, OPTION_GRO, &segment_bytes, sizeof segment_bytes);
  if (is_ipv6(&from.local)) {
    struct in6_pktinfo info = {from.local.v6.sin6_addr, from.local.v6.sin6_scope_id};
    if (delivery->is_broadcast)
      info.ipi6_addr.s6_addr[0] = 0xff;
    add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    add_control(header, IPPROTO_IPV6, IPV6_TCLASS, &delivery->ecn, sizeof delivery->ecn);
  } else if (from.local.any.sa_family == AF_INET) {
    struct in_pktinfo info = {0, from.local.v4.sin_addr, from.local.v4.sin_addr};
    if (delivery->is_broadcast)
      info.ipi_addr.s_addr = INADDR_BROADCAST;
    add_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    add_control(header, IPPROTO_IP, IP_TOS, &(uint8_t){delivery->ecn}, 1);
  }
}

long receive_datagrams(int device, struct mmsghdr *headers, int count) {
  REQUIRE(device < FIRST_TUN, "only a socket is read for datagrams");
  struct inbox *inbox = &inboxes[device];
  int filled = 0;
  for (; filled < count && is_readable(device); filled++) {
    const struct waiting *message = &inbox->messages[inbox->first++];
    if (message->delivery.error)
      return filled > 0 ? filled : message->delivery.error;
    struct msghdr *header = &headers[filled].msg_hdr;
    headers[filled].msg_len = fill_buffer(header->msg_iov[0], message->bytes, message->length);
    describe_message(header, message);
  }
  return filled > 0 ? filled : -EAGAIN;
}

long read_tun(int device, const struct iovec *parts) {
  REQUIRE(device >= FIRST_TUN, "only a TUN device is read for frames");
  if (!is_readable(device))
    return -EAGAIN;
  const struct waiting *frame = &inboxes[device].messages[inboxes[device].first++];
  if (frame->delivery.error)
    return frame->delivery.error;
  size_t head = frame->length < parts[0].iov_len ? frame->length : parts[0].iov_len;
  memcpy(parts[0].iov_base, frame->bytes, head);
  return head + fill_buffer(parts[1], frame->bytes + head, frame->length - head);
}

static size_t gather(const struct iovec *parts, size_t count) {
  size_t length = 0;
  for (size_t i = 0; i < count; i++) {
    REQUIRE(length + parts[i].iov_len <= sizeof gathered, "one write fits one IP packet");
    memcpy(gathered + length, parts[i].iov_base, parts[i].iov_len);
    length += parts[i].iov_len;
  }
  return length;
}

void plan_send_errors(void) {
  planned_count = 1 + take_bits(2);
  for (int i = 0; i < planned_count; i++) {
    planned_sends[i] =
        TAKE_ONE_OF(SEND_ALL, SEND_ONE, -EIO, -EINVAL, -EMSGSIZE, -EAGAIN, -ENETUNREACH, -ENODEV);
  }
}

static void check_message(int device, const struct msghdr *header) {
  size_t length = gather(header->msg_iov, header->msg_iovlen);
  size_t segment_bytes = length;
  struct cmsghdr *control = CMSG_FIRSTHDR(header);
  for (; control; control = CMSG_NXTHDR((struct msghdr *)header, control)) {
    if (control->cmsg_level == IPPROTO_UDP && control->cmsg_type == OPTION_GSO)
      segment_bytes = *(const uint16_t *)CMSG_DATA(control);
  }
  REQUIRE(segment_bytes == length || model.devices[device].offload, "GSO needs the offload");
  int link = ((const union address *)header->msg_name)->v4.sin_port;
  for (size_t offset = 0; offset < length; offset += segment_bytes) {
    size_t left = length - offset;
    check_sent_datagram(device, link, gathered + offset,
                        left < segment_bytes ? left : segment_bytes);
  }
}

long send_messages(int device, const struct mmsghdr *headers, int count) {
  REQUIRE(device < FIRST_TUN, "only a socket sends datagrams");
  int plan = planned_count > 0 ? planned_sends[--planned_count] : SEND_ALL;
  for (int i = 0; i < count; i++)
    check_message(device, &headers[i].msg_hdr);
  return plan == SEND_ALL ? count : plan;
}

long write_tun(int device, const struct iovec *parts, int count) {
  REQUIRE(device >= FIRST_TUN, "only a TUN device is written packets");
  size_t length = gather(parts, count);
  size_t head = model.devices[device].offload ? sizeof(struct virtio_net_hdr) : 0;
  REQUIRE(length > head && length - head <= MAX_IP_BYTES, "one write holds one IP packet");
  check_tun_write(device, gathered + head, length - head);
  return strikes(FAULT_TUN_WRITE) ? -EIO : (long)length;
}
