#pragma once

#include <stddef.h>
#include <stdint.h>

/* Unpacks raw LZMA with lc=3, lp=0 and pb=0. It checks nothing: its input is part of the program.
 */
void lzma_unpack(const uint8_t *packed, uint8_t *out, size_t length);
