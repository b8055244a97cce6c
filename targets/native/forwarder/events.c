/* Starts the forwarder, and delivers its events to the engine. */
#include "../host.h"
#include "../module.h"
#include "forwarder.h"

#include <string.h>

struct reader {
  struct rx_queue rx;
  struct event event;
};

js_value forwarder_start(struct call *call) {
  static bool has_started;
  if (has_started)
    return new_int(call, -EALREADY);
  has_started = true;
  int fd = queue_open();
  return new_int(call, fd < 0 ? fd : socket_or_error(fd, thread_start()));
}

js_value forwarder_collect(struct call *call) {
  (void)call;
  lock_table();
  report_due(true);
  unlock_table();
  return NULL;
}

static struct event *arg_event(struct call *call) {
  call->next = 0;
  return (struct event *)arg_ints(call, sizeof(struct event) / sizeof(int32_t));
}

/* Ends the current delivery, and tells JavaScript what the next one is. */
static void begin_delivery(struct reader *reader, const struct event *event) {
  rx_flush(&reader->rx);
  if (reader->rx.has_stopped)
    return;
  struct event *shown = arg_event(reader->rx.call);
  reader->rx.has_stopped = reader->rx.call->failed;
  if (reader->rx.has_stopped)
    return;
  *shown = reader->event = *event;
  reader->rx.ecn = event->ecn;
  reader->rx.opened_layers = event->opened_layers;
}

static void unpack(struct reader *reader, const struct queued *queued) {
  int type = queued->event.type;
  if (memcmp(&queued->event, &reader->event, sizeof reader->event) != 0)
    begin_delivery(reader, &queued->event);
  if (type == EVENT_TUN_FRAME || type == EVENT_UNIT)
    segment(&reader->rx, &queued->virtio, queued->bytes, queued->length);
  else
    rx_add(&reader->rx, queued->bytes, queued->length);
}

static void refill(void) {
  lock_table();
  queue_refill();
  unlock_table();
}

js_value forwarder_read(struct call *call) {
  struct reader reader = {.event.type = -1};
  arg_event(call);
  arg_rx_queue(call, &reader.rx);
  if (call->failed)
    return NULL;

  if (!queue_peek())
    refill();
  for (; queue_peek() && reader.rx.seen < RX_BUDGET && !reader.rx.has_stopped; queue_pop())
    unpack(&reader, queue_peek());
  js_value dropped = rx_finish(&reader.rx, 0);
  refill();
  return dropped;
}
