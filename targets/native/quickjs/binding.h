/* What the calls in this folder need from QuickJS, beyond engine.h. */
#pragma once

#include "../host.h"
#include "../module.h"

#include <quickjs.h>

/* A Uint8Array of any length. */
uint8_t *arg_span(struct call *call, size_t *length);
/* A Float64Array of at least `length` elements. */
double *arg_doubles(struct call *call, size_t length);
/* A string of any length with no NUL, valid until the call returns. */
const char *arg_text(struct call *call);
/* The value itself, which the caller checks. */
JSValueConst arg_value(struct call *call);

JSContext *context_of(struct call *call);
/* Takes the value over. A call has one result: a later one replaces it. */
js_value new_value(struct call *call, JSValue value);

static inline js_value new_bytes(struct call *call, const uint8_t *bytes, size_t length) {
  return new_value(call, JS_NewUint8ArrayCopy(context_of(call), bytes, length));
}

/* The result of a libc function that fails with -1: that result, or a negative errno. */
static inline js_value new_result(struct call *call, long result) {
  return new_int(call, with_errno(result));
}

/* An object with a function for each call of module.h and system.h. */
JSValue new_calls(JSContext *context);

/* text.c: replaces what is not UTF-8 as Node does. QuickJS' own decoder differs. */
JSValue decode_utf8(JSContext *context, const void *bytes, size_t length);
/* constants.c */
JSValue new_constants(JSContext *context);
