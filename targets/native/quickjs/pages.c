/*
 * Whole pages for QuickJS, which cuts its small objects from blocks of nearly 4 KiB. musl's malloc
 * would round most of those up by a seventh, and give them back only by the dozen.
 */
#include "pages.h"

#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum { CHUNK_BYTES = 1 << 20, MAX_CHUNKS = 64 };

static uint8_t *chunks[MAX_CHUNKS];
static int chunk_count;
/* What the last chunk has not yet handed out. */
static size_t unused_bytes;

/* A stack, whose lowest `released_count` pages are not resident. */
static void *spare[MAX_CHUNKS * (CHUNK_BYTES / HEAP_PAGE_BYTES)];
static int spare_count, released_count;

static bool add_chunk(void) {
  if (chunk_count == MAX_CHUNKS)
    return false;
  void *chunk = mmap(NULL, CHUNK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (chunk == MAP_FAILED)
    return false;
  /* Adjacent chunks could become a huge page, all of it resident. */
  madvise(chunk, CHUNK_BYTES, MADV_NOHUGEPAGE);
  chunks[chunk_count++] = chunk;
  unused_bytes = CHUNK_BYTES;
  return true;
}

void *take_page(void) {
  if (spare_count > 0) {
    if (released_count == spare_count)
      released_count--;
    return spare[--spare_count];
  }
  if (unused_bytes == 0 && !add_chunk())
    return NULL;
  unused_bytes -= HEAP_PAGE_BYTES;
  return chunks[chunk_count - 1] + unused_bytes;
}

bool is_page(const void *block) {
  if ((uintptr_t)block % HEAP_PAGE_BYTES != 0)
    return false;
  for (int i = 0; i < chunk_count; i++) {
    if ((uintptr_t)block - (uintptr_t)chunks[i] < CHUNK_BYTES)
      return true;
  }
  return false;
}

void return_page(void *page) {
  spare[spare_count++] = page;
}

void release_spare_pages(void) {
  /* With larger pages, the kernel would wipe the neighbours too. */
  if (getpagesize() != HEAP_PAGE_BYTES)
    return;
  while (released_count < spare_count)
    madvise(spare[released_count++], HEAP_PAGE_BYTES, MADV_DONTNEED);
}
