/* Reads a socket for the engine, and splits each GRO batch into its packets. */
#include "datagram.h"
#include "module.h"
#include "rx.h"

#include <string.h>

static struct receiver receiver;

struct reader {
  struct rx_queue rx;
  int sender_arg;
  struct endpoints sender;
};

/* Ends the current delivery where the sender or the ECN field changes. */
static void set_sender(struct reader *reader, const struct message *message) {
  bool is_same = memcmp(&message->from, &reader->sender, sizeof reader->sender) == 0;
  if (is_same && message->ecn == reader->rx.ecn)
    return;
  rx_flush(&reader->rx);
  if (reader->rx.has_stopped)
    return;
  struct call *call = reader->rx.call;
  call->next = reader->sender_arg;
  struct endpoints *reported = arg_endpoints(call);
  reader->rx.ecn = message->ecn;
  if (call->failed)
    reader->rx.has_stopped = true;
  else
    *reported = reader->sender = message->from;
}

static void unpack(struct reader *reader, const struct message *message) {
  if (!message->bytes) {
    rx_drop(&reader->rx);
    return;
  }
  set_sender(reader, message);
  size_t offset = 0;
  do {
    size_t length = datagram_length(message, offset);
    rx_add(&reader->rx, message->bytes + offset, length);
    offset += length;
  } while (offset < message->length);
}

js_value udp_read(struct call *call) {
  struct reader reader;
  int fd = arg_fd(call);
  reader.sender_arg = call->next;
  arg_endpoints(call);
  arg_rx_queue(call, &reader.rx);
  if (call->failed)
    return NULL;

  memset(&reader.sender, 0, sizeof reader.sender);
  int count;
  /* A short count means that the socket is empty, which saves a lone packet a second call. */
  do {
    count = receive_messages(&receiver, fd);
    for (int i = 0; i < count; i++)
      unpack(&reader, &receiver.messages[i]);
    release_messages(&receiver);
  } while (receiver.is_full && reader.rx.seen < RX_BUDGET && !reader.rx.has_stopped);
  return rx_finish(&reader.rx, count);
}
