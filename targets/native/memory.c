/* Gives freed memory back to the system. */
#include "module.h"

/* glibc keeps what was freed until it is told. Under musl, which needs no telling, this is NULL. */
int malloc_trim(size_t spare_bytes) __attribute__((weak));

js_value memory_trim(struct call *call) {
  (void)call;
  if (malloc_trim)
    malloc_trim(0);
  return NULL;
}
