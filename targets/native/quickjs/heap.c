/*
 * QuickJS's heap. A failed allocation ends the process, as it does on Node: the exception that
 * QuickJS would throw could be caught anywhere, and leave any table half changed.
 */
#include "heap.h"
#include "pages.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A block of QuickJS's small objects is never shorter. */
enum { LEAST_PAGE_BYTES = HEAP_PAGE_BYTES - 512 };

static void *or_exit(void *block) {
  static const char MESSAGE[] = "weft: out of memory\n";
  if (block)
    return block;
  (void)!write(STDERR_FILENO, MESSAGE, sizeof MESSAGE - 1);
  _exit(EXIT_FAILURE);
}

static void *allocate_zeroed(void *unused, size_t count, size_t size) {
  (void)unused;
  return or_exit(calloc(count, size));
}

static void *allocate(void *unused, size_t size) {
  (void)unused;
  void *page = size >= LEAST_PAGE_BYTES && size <= HEAP_PAGE_BYTES ? take_page() : NULL;
  return page ? page : or_exit(malloc(size));
}

static void release(void *unused, void *block) {
  (void)unused;
  if (is_page(block))
    return_page(block);
  else
    free(block);
}

/* QuickJS never asks for a size of 0. */
static void *resize(void *unused, void *block, size_t size) {
  (void)unused;
  if (!is_page(block))
    return or_exit(realloc(block, size));
  if (size <= HEAP_PAGE_BYTES)
    return block;
  void *larger = memcpy(or_exit(malloc(size)), block, HEAP_PAGE_BYTES);
  return_page(block);
  return larger;
}

static size_t usable_size(const void *block) {
  return is_page(block) ? HEAP_PAGE_BYTES : malloc_usable_size((void *)block);
}

JSRuntime *new_runtime(void) {
  static const JSMallocFunctions FUNCTIONS = {allocate_zeroed, allocate, release, resize,
                                              usable_size};
  return JS_NewRuntime2(&FUNCTIONS, NULL);
}

/* After each collection, QuickJS sets the next for 3/2 of what is left. This makes that 9/8. */
void collect_sooner(JSRuntime *runtime) {
  static size_t threshold;
  if (JS_GetGCThreshold(runtime) == threshold)
    return;
  threshold = JS_GetGCThreshold(runtime) / 4 * 3;
  JS_SetGCThreshold(runtime, threshold);
}
