/*
 * All that the addon needs from a JavaScript engine. node/ and quickjs/ each implement it,
 * along with aead.h.
 *
 * Arguments are checked, and taken in order. The first bad one throws and sets `failed`; from then
 * on the results are meaningless, so a function takes them all and then tests `failed` once.
 */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_ARGS = 9 };

/* Opaque outside the binding, and valid until the call returns. NULL stands for undefined. */
typedef struct js_value *js_value;

struct call {
  void *engine;
  js_value args[MAX_ARGS];
  /* The index of the next argument to take. Set it back to take one again. */
  int next;
  bool failed;
};

/* Define one constant for each kind of handle: its address tells the kinds apart. */
struct handle_kind {
  /* Runs if a handle is garbage-collected while still open. May be NULL. */
  void (*finalize)(void *data);
};

int32_t arg_int(struct call *call, int32_t min, int32_t max);
bool arg_bool(struct call *call);
/* Returns the length of a string that fits `size` bytes with its terminator. */
size_t arg_string(struct call *call, char *text, size_t size);
js_value arg_function(struct call *call);
/* A Uint8Array of exactly `length` bytes. */
const uint8_t *arg_bytes(struct call *call, size_t length);
/* An Int32Array of at least `length` elements. */
int32_t *arg_ints(struct call *call, size_t length);
uint8_t *arg_array_buffer(struct call *call, size_t *size);

static inline int arg_fd(struct call *call) {
  return arg_int(call, 0, INT32_MAX);
}

/* A handle is an object that holds a pointer of one kind, which JavaScript cannot forge. */
js_value new_handle(struct call *call, const struct handle_kind *kind, void *data);
void *arg_handle(struct call *call, const struct handle_kind *kind);
/* Takes the pointer out of a handle; NULL if that was done before. */
void *arg_closing_handle(struct call *call, const struct handle_kind *kind);

js_value new_int(struct call *call, int32_t value);
js_value new_bool(struct call *call, bool value);
js_value new_string(struct call *call, const char *text);

/* Calls a JavaScript function, and tells whether it returned true. An exception stays pending. */
bool call_back(struct call *call, js_value function, const int32_t *arguments, int count);

/* These return NULL, which is what a function that throws returns. */
js_value throw_error(struct call *call, const char *message);
js_value throw_range_error(struct call *call, const char *message);

/* These differ between libcs, so the engine's runtime supplies them. A failure is a negative errno.
 */
int parse_ipv4(const char *host, int port, struct sockaddr_in *address);
/* The host may end in `%device`. An unknown device leaves the scope 0. */
int parse_ipv6(const char *host, int port, struct sockaddr_in6 *address);
int format_ip(int family, const void *ip, char *text, size_t size);
int interface_name(unsigned index, char *name, size_t size);
void sleep_ms(unsigned milliseconds);
/* Any thread may call this. */
int64_t monotonic_ms(void);

/* How much may wait for the engine, in each of the forwarder's two buffers. */
enum { MAX_BACKLOG_BYTES = 2 * 1024 * 1024 };
extern const size_t BACKLOG_BYTES;
