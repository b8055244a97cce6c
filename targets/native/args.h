/*
 * Checked arguments, taken in order. The first bad one throws and sets `failed`; from then on the
 * results are meaningless, so a function takes them all and then tests `failed` once.
 */
#pragma once

#include <node_api.h>
#include <stdbool.h>
#include <sys/uio.h>

enum { MAX_ARGS = 7, MAX_BATCH = 128 };

struct call {
  napi_env env;
  napi_value args[MAX_ARGS];
  int next;
  bool failed;
};

/* A copy of the caller's table, so that nothing can change it once it is checked. */
struct batch {
  struct iovec packets[MAX_BATCH];
  int count;
  int32_t *table;
};

int32_t arg_int(struct call *call, int32_t min, int32_t max);
int arg_fd(struct call *call);
bool arg_bool(struct call *call);
/* Returns the length of a string that fits `size` bytes with its terminator. */
size_t arg_string(struct call *call, char *text, size_t size);
napi_value arg_function(struct call *call);
/* A Uint8Array of exactly `length` bytes. */
const uint8_t *arg_bytes(struct call *call, size_t length);
/* An Int32Array of at least `length` elements. */
int32_t *arg_ints(struct call *call, size_t length);
/* Three arguments: an ArrayBuffer, a table of offsets and lengths, and the number of its rows. */
void arg_batch(struct call *call, struct batch *batch);

/* A handle is an object that holds a pointer of one kind, which JavaScript cannot forge. */
napi_value new_handle(struct call *call, const napi_type_tag *kind, void *data,
                      napi_finalize on_collected);
void *arg_handle(struct call *call, const napi_type_tag *kind);
/* Takes the pointer out of a handle; NULL if that was done before. */
void *arg_closing_handle(struct call *call, const napi_type_tag *kind);

napi_value new_int(struct call *call, int32_t value);
napi_value new_bool(struct call *call, bool value);

/* These return NULL, which is what a function that throws returns. */
napi_value throw_error(struct call *call, const char *message);
napi_value throw_range_error(struct call *call, const char *message);
