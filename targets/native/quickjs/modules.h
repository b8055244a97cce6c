/* The program's JavaScript. tools/build/quickjs/modules.ts writes the C file that defines it. */
#pragma once

#include <quickjs.h>

struct module {
  const char *name;
  /* Else it is source text. */
  bool is_bytecode;
  size_t length, packed_length;
  const char *packed;
};

/* The first is the entry, and the last has no name. */
extern const struct module MODULES[];

/* Lets the runtime load them, and evaluates the entry. False leaves an exception. */
bool start_modules(JSContext *context);
