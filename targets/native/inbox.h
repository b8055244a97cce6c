/* Collects received packets in the caller's slots, and hands them over whenever those are full. */
#pragma once

#include "batch.h"

struct inbox {
  struct call *call;
  int first_arg;
  struct batch slots;
  js_value deliver;
  int filled;
  /* All packets so far, of which some were dropped. */
  int seen, dropped;
  /* The receiver has closed the device or thrown, and wants no more. */
  bool has_stopped;
};

/* Four arguments: a batch of empty slots, and the function that takes them full. */
void arg_inbox(struct call *call, struct inbox *inbox);
/* Where to put the next packet, or NULL if it is not to be kept. May run JavaScript. */
uint8_t *inbox_add(struct inbox *inbox, size_t length);
void inbox_drop(struct inbox *inbox);
/* Runs JavaScript, after which pointers into other arguments are stale. */
void inbox_flush(struct inbox *inbox);
/* Flushes, and gives the read's result: a negative errno, or else the number dropped. */
js_value inbox_finish(struct inbox *inbox, long last_read);
