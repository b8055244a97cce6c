/* The program's bytecode. The build writes the C file that defines it. */
#pragma once

#include <stddef.h>

struct module {
  const char *name;
  const char *bytecode;
  size_t length;
};

/* The first is the entry, and the last has no name. */
extern const struct module MODULES[];
