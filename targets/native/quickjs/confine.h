#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * From here on, the process can only compute, in `memory_bytes`, and use its standard
 * streams. It ends with its parent. On failure, errno says why.
 */
bool confine(size_t memory_bytes);
