/*
 * Receives many messages in one system call.
 *
 * Any message may be a GRO batch, so each needs a buffer of 64 KiB, of which a lone packet touches
 * one page. To keep the rest from becoming resident, only a few buffers are offered while long
 * batches arrive, and the pages that earlier batches touched in the other buffers are given back.
 */
#include "datagram.h"
#include "host.h"
#include "ip.h"

#include <string.h>
#include <sys/mman.h>

enum { MAX_LONG_MESSAGES = 4 };
/* A stream's batches alternate with its acknowledgements, so one short read proves nothing. */
enum { READS_EXPECTING_BATCHES = 32 };

/* The two addresses differ for a broadcast or a multicast, which no answer can come from. */
static void read_local_ipv4(const struct in_pktinfo *info, union address *local) {
  if (info->ipi_addr.s_addr != info->ipi_spec_dst.s_addr)
    return;
  local->v4.sin_family = AF_INET;
  local->v4.sin_addr = info->ipi_addr;
}

static void read_local_ipv6(const struct in6_pktinfo *info, union address *local) {
  if (IN6_IS_ADDR_MULTICAST(&info->ipi6_addr))
    return;
  local->v6.sin6_family = AF_INET6;
  local->v6.sin6_addr = info->ipi6_addr;
  if (IN6_IS_ADDR_LINKLOCAL(&info->ipi6_addr))
    local->v6.sin6_scope_id = info->ipi6_ifindex;
}

static void read_controls(const struct msghdr *header, struct message *message) {
  const char *next = header->msg_control;
  const char *end = next + header->msg_controllen;
  /* CMSG_NXTHDR would call into libc. */
  while (next < end) {
    const struct cmsghdr *control = (const void *)next;
    const void *data = CMSG_DATA(control);
    int level = control->cmsg_level, type = control->cmsg_type;
    if (level == IPPROTO_UDP && type == OPTION_GRO && *(const int *)data > 0)
      message->segment_bytes = *(const int *)data;
    else if (level == IPPROTO_IP && type == IP_PKTINFO)
      read_local_ipv4(data, &message->from.local);
    else if (level == IPPROTO_IPV6 && type == IPV6_PKTINFO)
      read_local_ipv6(data, &message->from.local);
    else if (level == IPPROTO_IP && type == IP_TOS)
      message->ecn = *(const uint8_t *)data & ECN_MASK;
    else if (level == IPPROTO_IPV6 && type == IPV6_TCLASS)
      message->ecn = *(const int *)data & ECN_MASK;
    next += CMSG_ALIGN(control->cmsg_len);
  }
}

int receive_messages(struct receiver *receiver, int fd) {
  struct mmsghdr headers[MAX_MESSAGES];
  struct iovec buffers[MAX_MESSAGES];
  struct controls controls[MAX_MESSAGES];
  int wanted = receiver->reads_expecting_batches > 0 ? MAX_LONG_MESSAGES : MAX_MESSAGES;
  for (int i = 0; i < wanted; i++) {
    struct message *message = &receiver->messages[i];
    memset(message, 0, sizeof *message);
    buffers[i] = (struct iovec){receiver->buffers[i], MESSAGE_BYTES};
    headers[i] = (struct mmsghdr){
        .msg_hdr.msg_name = &message->from.remote,
        .msg_hdr.msg_namelen = sizeof message->from.remote,
        .msg_hdr.msg_iov = &buffers[i],
        .msg_hdr.msg_iovlen = 1,
        .msg_hdr.msg_control = &controls[i],
        .msg_hdr.msg_controllen = sizeof controls[i],
    };
  }

  int count = SYSCALL(recvmmsg, fd, headers, wanted, MSG_DONTWAIT, NULL);
  for (int i = 0; i < count; i++) {
    struct message *message = &receiver->messages[i];
    message->length = message->segment_bytes = headers[i].msg_len;
    if (headers[i].msg_hdr.msg_flags & (MSG_TRUNC | MSG_CTRUNC))
      continue;
    message->bytes = receiver->buffers[i];
    read_controls(&headers[i].msg_hdr, message);
  }
  receiver->count = count > 0 ? count : 0;
  receiver->is_full = count == wanted;
  return count;
}

void release_messages(struct receiver *receiver) {
  if (receiver->count == 0)
    return;
  int last_long = receiver->count - 1;
  while (last_long >= 0 && receiver->messages[last_long].length <= PAGE_BYTES)
    last_long--;
  if (last_long >= 0)
    receiver->reads_expecting_batches = READS_EXPECTING_BATCHES;
  else if (receiver->reads_expecting_batches > 0)
    receiver->reads_expecting_batches--;
  int spare = last_long + 1 - MAX_LONG_MESSAGES;
  if (spare > 0)
    SYSCALL(madvise, receiver->buffers[MAX_LONG_MESSAGES], spare * MESSAGE_BYTES, MADV_DONTNEED);
}
