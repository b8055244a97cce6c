/* Sends a batch in one system call. */
#include "datagram.h"
#include "host.h"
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

static void set_gso_size(struct msghdr *message) {
  uint16_t *segment = add_control(message, IPPROTO_UDP, OPTION_GSO, sizeof *segment);
  *segment = message->msg_iov[0].iov_len;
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

js_value udp_send(struct call *call) {
  int fd = arg_fd(call);
  struct flow *flow = arg_flow(call);
  struct batch batch;
  arg_batch(call, &batch);
  int first = arg_int(call, 0, batch.count - 1);
  size_t segment_limit = arg_int(call, 0, UINT16_MAX);
  if (call->failed)
    return NULL;

  struct mmsghdr messages[MAX_BATCH];
  struct controls controls[MAX_BATCH];
  int count = 0;
  for (int row = first; row < batch.count; count++) {
    int taken = count_gso_segments(batch.packets + row, batch.count - row, segment_limit);
    messages[count] = (struct mmsghdr){
        .msg_hdr.msg_name = &flow->remote,
        .msg_hdr.msg_namelen = sizeof flow->remote,
        .msg_hdr.msg_iov = batch.packets + row,
        .msg_hdr.msg_iovlen = taken,
        .msg_hdr.msg_control = &controls[count],
    };
    set_source(&messages[count].msg_hdr, &flow->local);
    if (taken > 1)
      set_gso_size(&messages[count].msg_hdr);
    row += taken;
  }

  long sent_messages = SYSCALL(sendmmsg, fd, messages, count, MSG_DONTWAIT);
  if (sent_messages < 0)
    return new_int(call, sent_messages);
  int sent_packets = 0;
  for (int i = 0; i < sent_messages; i++)
    sent_packets += messages[i].msg_hdr.msg_iovlen;
  return new_int(call, sent_packets);
}
