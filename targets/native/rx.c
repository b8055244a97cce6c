#include "rx.h"

#include <errno.h>
#include <string.h>

/* Readers keep their input in static buffers, which a nested read would overwrite. */
static bool is_delivering;

void arg_rx_queue(struct call *call, struct rx_queue *rx) {
  rx->call = call;
  rx->first_arg = call->next;
  arg_batch(call, &rx->buffers);
  rx->deliver = arg_function(call);
  rx->filled = rx->seen = rx->dropped = rx->ecn = rx->opened_layers = 0;
  rx->has_stopped = false;
  if (is_delivering)
    throw_error(call, "cannot read during a delivery");
}

static bool deliver(struct rx_queue *rx) {
  is_delivering = true;
  int32_t arguments[] = {rx->filled, rx->ecn, rx->opened_layers};
  bool wants_more = call_back(rx->call, rx->deliver, arguments, 3);
  is_delivering = false;
  return wants_more;
}

void rx_flush(struct rx_queue *rx) {
  if (rx->filled == 0)
    return;
  rx->has_stopped = !deliver(rx);
  rx->filled = 0;
  if (rx->has_stopped)
    return;
  /* JavaScript has run, and could have detached or shrunk the buffers. */
  rx->call->next = rx->first_arg;
  arg_batch(rx->call, &rx->buffers);
  rx->has_stopped = rx->call->failed;
}

uint8_t *rx_reserve(struct rx_queue *rx, size_t length) {
  if (rx->filled == rx->buffers.count)
    rx_flush(rx);
  if (rx->has_stopped)
    return NULL;
  struct iovec buffer = rx->buffers.packets[rx->filled];
  if (length > buffer.iov_len) {
    rx_drop(rx);
    return NULL;
  }
  rx->buffers.table[2 * rx->filled + 1] = length;
  rx->filled++;
  rx->seen++;
  return buffer.iov_base;
}

void rx_add(struct rx_queue *rx, const uint8_t *packet, size_t length) {
  uint8_t *buffer = rx_reserve(rx, length);
  if (buffer)
    memcpy(buffer, packet, length);
}

void rx_drop(struct rx_queue *rx) {
  rx->seen++;
  rx->dropped++;
}

js_value rx_finish(struct rx_queue *rx, long last_read) {
  if (rx->filled > 0)
    deliver(rx);
  bool has_failed = last_read < 0 && last_read != -EAGAIN && last_read != -EINTR;
  return new_int(rx->call, has_failed ? last_read : rx->dropped);
}
