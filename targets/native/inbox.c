#include "inbox.h"

#include <errno.h>

/* Readers keep their input in static buffers, which a nested read would overwrite. */
static bool is_delivering;

void arg_inbox(struct call *call, struct inbox *inbox) {
  inbox->call = call;
  inbox->first_arg = call->next;
  arg_batch(call, &inbox->slots);
  inbox->deliver = arg_function(call);
  inbox->filled = inbox->seen = inbox->dropped = 0;
  inbox->has_stopped = false;
  if (is_delivering)
    throw_error(call, "cannot read during a delivery");
}

static bool deliver(struct inbox *inbox) {
  is_delivering = true;
  bool wants_more = call_back(inbox->call, inbox->deliver, inbox->filled);
  is_delivering = false;
  return wants_more;
}

void inbox_flush(struct inbox *inbox) {
  if (inbox->filled == 0)
    return;
  inbox->has_stopped = !deliver(inbox);
  inbox->filled = 0;
  if (inbox->has_stopped)
    return;
  /* JavaScript has run, and could have detached or shrunk the buffers. */
  inbox->call->next = inbox->first_arg;
  arg_batch(inbox->call, &inbox->slots);
  inbox->has_stopped = inbox->call->failed;
}

uint8_t *inbox_add(struct inbox *inbox, size_t length) {
  if (inbox->filled == inbox->slots.count)
    inbox_flush(inbox);
  if (inbox->has_stopped)
    return NULL;
  struct iovec slot = inbox->slots.packets[inbox->filled];
  if (length > slot.iov_len) {
    inbox_drop(inbox);
    return NULL;
  }
  inbox->slots.table[2 * inbox->filled + 1] = length;
  inbox->filled++;
  inbox->seen++;
  return slot.iov_base;
}

void inbox_drop(struct inbox *inbox) {
  inbox->seen++;
  inbox->dropped++;
}

js_value inbox_finish(struct inbox *inbox, long last_read) {
  if (inbox->filled > 0)
    deliver(inbox);
  bool has_failed = last_read < 0 && last_read != -EAGAIN && last_read != -EINTR;
  return new_int(inbox->call, has_failed ? last_read : inbox->dropped);
}
