/* Copies received packets into the caller's receive buffers, and delivers them batch by batch. */
#pragma once

#include "batch.h"

/* Once a call has seen this many packets it reads no more, so that others are not starved. */
enum { RX_BUDGET = 256 };

struct rx_queue {
  struct call *call;
  /* Where the buffers are among the arguments, to check them again after JavaScript has run. */
  int first_arg;
  struct batch buffers;
  js_value deliver;
  int filled;
  /* What the packets of one delivery share: `Packet` has fields of these names. */
  int ecn, opened_layers;
  /* The packets of this call so far. `seen` includes `dropped`. */
  int seen, dropped;
  /* The receiver has closed the device or thrown, and wants no more. */
  bool has_stopped;
};

/* Four arguments: a batch of empty buffers, and the function that receives them when filled. */
void arg_rx_queue(struct call *call, struct rx_queue *rx);
/* Where to put the next packet, or NULL if it is not to be kept. May run JavaScript. */
uint8_t *rx_reserve(struct rx_queue *rx, size_t length);
void rx_add(struct rx_queue *rx, const uint8_t *packet, size_t length);
void rx_drop(struct rx_queue *rx);
/* Runs JavaScript, after which pointers into other arguments are stale. */
void rx_flush(struct rx_queue *rx);
/* Flushes, and gives the read's result: a negative errno, or else the number dropped. */
js_value rx_finish(struct rx_queue *rx, long last_read);
