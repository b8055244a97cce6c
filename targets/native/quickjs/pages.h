#pragma once

#include <stdbool.h>

enum { HEAP_PAGE_BYTES = 4096 };

/* NULL if there is none to be had. */
void *take_page(void);
bool is_page(const void *block);
void return_page(void *page);
/* Gives the memory of the returned pages back to the kernel. */
void release_spare_pages(void);
