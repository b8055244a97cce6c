/* Sends a batch in one system call. */
#include "datagram.h"
#include "host.h"
#include "ip.h"
#include "module.h"

#include <string.h>

/* The kernel's limits. */
enum { MAX_GSO_SEGMENTS = 64, MAX_GSO_BYTES = 65507 };

/* How many of the packets, from the first on, can go in one message. */
static int count_gso_segments(const struct iovec *packets, int count, size_t segment_limit) {
  size_t segment = packets[0].iov_len;
  if (segment > segment_limit)
    return 1;
  size_t total = segment;
  int taken = 1;
  while (taken < count && taken < MAX_GSO_SEGMENTS && packets[taken - 1].iov_len == segment) {
    size_t length = packets[taken].iov_len;
    if (length == 0 || length > segment || total + length > MAX_GSO_BYTES)
      break;
    total += length;
    taken++;
  }
  return taken;
}

/* Appends a control message, and returns where its data goes. */
static void *add_control(struct msghdr *message, int level, int type, size_t length) {
  struct cmsghdr *header = (void *)((char *)message->msg_control + message->msg_controllen);
  memset(header, 0, CMSG_SPACE(length));
  header->cmsg_len = CMSG_LEN(length);
  header->cmsg_level = level;
  header->cmsg_type = type;
  message->msg_controllen += CMSG_SPACE(length);
  return CMSG_DATA(header);
}

static void set_gso_size(struct msghdr *message, size_t bytes) {
  uint16_t *segment = add_control(message, IPPROTO_UDP, OPTION_GSO, sizeof *segment);
  *segment = bytes;
}

static void set_ecn(struct msghdr *message, const union address *remote, int ecn) {
  int *field = is_ipv6(remote) ? add_control(message, IPPROTO_IPV6, IPV6_TCLASS, sizeof *field)
                               : add_control(message, IPPROTO_IP, IP_TOS, sizeof *field);
  *field = ecn;
}

/* Only a link-local source names an interface. For others, source routing picks the uplink. */
static void set_source(struct msghdr *message, const union address *local) {
  if (is_ipv6(local)) {
    struct in6_pktinfo *info = add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, sizeof *info);
    info->ipi6_addr = local->v6.sin6_addr;
    info->ipi6_ifindex = local->v6.sin6_scope_id;
  } else if (local->any.sa_family == AF_INET) {
    struct in_pktinfo *info = add_control(message, IPPROTO_IP, IP_PKTINFO, sizeof *info);
    info->ipi_spec_dst = local->v4.sin_addr;
  }
}

/* The kernel copies one long buffer faster than many short ones. Returns the number of parts. */
static int join_adjacent(struct iovec *parts, const struct iovec *packets, int count) {
  struct iovec *last = parts;
  *last = packets[0];
  for (int i = 1; i < count; i++) {
    if (packets[i].iov_base == (char *)last->iov_base + last->iov_len)
      last->iov_len += packets[i].iov_len;
    else
      *++last = packets[i];
  }
  return last - parts + 1;
}

int send_datagrams(int fd, const struct endpoints *to, int ecn, const struct iovec *packets,
                   int count, size_t segment_limit) {
  struct mmsghdr messages[MAX_BATCH];
  struct controls controls[MAX_BATCH];
  struct iovec parts[MAX_BATCH];
  int rows_through[MAX_BATCH];
  int message_count = 0;
  for (int row = 0; row < count; message_count++) {
    int taken = count_gso_segments(packets + row, count - row, segment_limit);
    struct msghdr *message = &messages[message_count].msg_hdr;
    *message = (struct msghdr){
        .msg_name = (void *)&to->remote,
        .msg_namelen = sizeof to->remote,
        .msg_iov = parts + row,
        .msg_iovlen = join_adjacent(parts + row, packets + row, taken),
        .msg_control = &controls[message_count],
    };
    set_source(message, &to->local);
    if (taken > 1)
      set_gso_size(message, packets[row].iov_len);
    if (ecn != ECN_NOT_ECT)
      set_ecn(message, &to->remote, ecn);
    row += taken;
    rows_through[message_count] = row;
  }
  int sent = SYSCALL(sendmmsg, fd, messages, message_count, MSG_DONTWAIT);
  return sent > 0 ? rows_through[sent - 1] : sent;
}

js_value udp_send(struct call *call) {
  int fd = arg_fd(call);
  const struct endpoints *to = arg_endpoints(call);
  struct batch batch;
  arg_batch(call, &batch);
  int first = arg_int(call, 0, batch.count - 1);
  size_t segment_limit = arg_int(call, 0, UINT16_MAX);
  int ecn = arg_int(call, 0, ECN_MASK);
  if (call->failed)
    return NULL;
  const struct iovec *packets = batch.packets + first;
  return new_int(call, send_datagrams(fd, to, ecn, packets, batch.count - first, segment_limit));
}
