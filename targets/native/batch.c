#include "batch.h"

void arg_batch(struct call *call, struct batch *batch) {
  size_t size = 0;
  uint8_t *bytes = arg_array_buffer(call, &size);
  /* The count comes after the table, but says how long the table must be. */
  int table_arg = call->next++;
  batch->count = arg_int(call, 1, MAX_BATCH);
  call->next = table_arg;
  batch->table = arg_ints(call, 2 * batch->count);
  call->next++;

  for (int row = 0; row < batch->count && !call->failed; row++) {
    int32_t offset = batch->table[2 * row];
    int32_t length = batch->table[2 * row + 1];
    if (offset < 0 || length < 0 || (size_t)offset + (size_t)length > size)
      throw_range_error(call, "packet reaches outside its buffer");
    else
      batch->packets[row] = (struct iovec){bytes + offset, length};
  }
}
