/* A batch is the packets of one call, which lie in one ArrayBuffer. */
#pragma once

#include "engine.h"

#include <sys/uio.h>

enum { MAX_BATCH = 128 };

/* `packets` is a copy of the caller's table, so that nothing can change it once it is checked. */
struct batch {
  struct iovec packets[MAX_BATCH];
  int count;
  int32_t *table;
};

/* Three arguments: an ArrayBuffer, a table of offsets and lengths, and the number of its rows. */
void arg_batch(struct call *call, struct batch *batch);
