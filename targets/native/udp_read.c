/*
 * Receives many messages in one system call, and splits each GRO batch into its packets.
 *
 * Any message may be a GRO batch, so each needs a buffer of 64 KiB, of which a lone packet touches
 * one page. To keep the rest from becoming resident, only a few buffers are offered while long
 * batches arrive, and the pages that earlier batches touched in the other buffers are given back.
 */
#include "datagram.h"
#include "host.h"
#include "module.h"
#include "rx.h"

#include <string.h>
#include <sys/mman.h>

enum { MESSAGE_BYTES = 65536, PAGE_BYTES = 4096 };
enum { MAX_MESSAGES = 32, MAX_LONG_MESSAGES = 4 };
/* Once a wake-up has seen this many packets it reads no more, so that others are not starved. */
enum { PACKET_BUDGET = 256 };

static _Alignas(PAGE_BYTES) uint8_t buffers[MAX_MESSAGES][MESSAGE_BYTES];
static bool expects_long_messages;

struct message_meta {
  struct iovec buffer;
  struct flow flow;
  struct controls controls;
};

struct reader {
  struct rx_queue rx;
  int flow_arg;
  struct flow flow;
  struct mmsghdr messages[MAX_MESSAGES];
  struct message_meta metas[MAX_MESSAGES];
};

static long receive(struct reader *reader, int fd, int count) {
  for (int i = 0; i < count; i++) {
    struct message_meta *meta = &reader->metas[i];
    *meta = (struct message_meta){.buffer = {buffers[i], MESSAGE_BYTES}};
    reader->messages[i] = (struct mmsghdr){
        .msg_hdr.msg_name = &meta->flow.remote,
        .msg_hdr.msg_namelen = sizeof meta->flow.remote,
        .msg_hdr.msg_iov = &meta->buffer,
        .msg_hdr.msg_iovlen = 1,
        .msg_hdr.msg_control = &meta->controls,
        .msg_hdr.msg_controllen = sizeof meta->controls,
    };
  }
  return SYSCALL(recvmmsg, fd, reader->messages, count, MSG_DONTWAIT, NULL);
}

/* Ends the current delivery where the flow changes, and tells JavaScript the new one. */
static void set_flow(struct reader *reader, const struct flow *flow) {
  if (memcmp(flow, &reader->flow, sizeof *flow) == 0)
    return;
  rx_flush(&reader->rx);
  if (reader->rx.has_stopped)
    return;
  struct call *call = reader->rx.call;
  call->next = reader->flow_arg;
  struct flow *reported = arg_flow(call);
  if (call->failed)
    reader->rx.has_stopped = true;
  else
    *reported = reader->flow = *flow;
}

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

/* Fills in the local address that the message was sent to, and returns the length of the message's
 * packets. */
static size_t read_controls(const struct mmsghdr *message, union address *local) {
  size_t segment = message->msg_len;
  const char *next = message->msg_hdr.msg_control;
  const char *end = next + message->msg_hdr.msg_controllen;
  /* CMSG_NXTHDR would call into libc. */
  while (next < end) {
    const struct cmsghdr *header = (const void *)next;
    const void *data = CMSG_DATA(header);
    int level = header->cmsg_level, type = header->cmsg_type;
    if (level == IPPROTO_UDP && type == OPTION_GRO && *(const int *)data > 0)
      segment = *(const int *)data;
    else if (level == IPPROTO_IP && type == IP_PKTINFO)
      read_local_ipv4(data, local);
    else if (level == IPPROTO_IPV6 && type == IPV6_PKTINFO)
      read_local_ipv6(data, local);
    next += CMSG_ALIGN(header->cmsg_len);
  }
  return segment;
}

static void unpack(struct reader *reader, int index) {
  const struct mmsghdr *message = &reader->messages[index];
  struct flow *flow = &reader->metas[index].flow;
  if (message->msg_hdr.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) {
    rx_drop(&reader->rx);
    return;
  }
  size_t segment = read_controls(message, &flow->local);
  set_flow(reader, flow);

  const uint8_t *next = buffers[index];
  size_t left = message->msg_len;
  do {
    size_t length = left < segment ? left : segment;
    uint8_t *buffer = rx_reserve(&reader->rx, length);
    if (buffer)
      memcpy(buffer, next, length);
    next += length;
    left -= length;
  } while (left > 0);
}

static void limit_resident_memory(const struct reader *reader, int count) {
  int last_long = count - 1;
  while (last_long >= 0 && reader->messages[last_long].msg_len <= PAGE_BYTES)
    last_long--;
  expects_long_messages = last_long >= 0;
  int spare = last_long + 1 - MAX_LONG_MESSAGES;
  if (spare > 0)
    SYSCALL(madvise, buffers[MAX_LONG_MESSAGES], spare * MESSAGE_BYTES, MADV_DONTNEED);
}

js_value udp_read(struct call *call) {
  struct reader reader;
  int fd = arg_fd(call);
  reader.flow_arg = call->next;
  arg_flow(call);
  arg_rx_queue(call, &reader.rx);
  if (call->failed)
    return NULL;

  memset(&reader.flow, 0, sizeof reader.flow);
  long wanted, count;
  /* A short count means that the socket is empty, which saves a lone packet a second call. */
  do {
    wanted = expects_long_messages ? MAX_LONG_MESSAGES : MAX_MESSAGES;
    count = receive(&reader, fd, wanted);
    for (int i = 0; i < count; i++)
      unpack(&reader, i);
    if (count > 0)
      limit_resident_memory(&reader, count);
  } while (count == wanted && reader.rx.seen < PACKET_BUDGET && !reader.rx.has_stopped);
  return rx_finish(&reader.rx, count);
}
