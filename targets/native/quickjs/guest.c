/*
 * A sandboxed plugin's process: it runs what the daemon sends, and sends back what the plugin says.
 * tools/weft/sandbox/guest-process.ts describes the frames, and enforces the limits on time.
 */
#include "../bytes.h"
#include "confine.h"
#include "system.h"

#include <stdlib.h>

enum frame_type { CODE, MESSAGE, FAILURE, DONE };
enum { HEADER_BYTES = 4, STACK_BYTES = 256 << 10 };
/* The address space that the program itself takes, beside the plugin's memory. */
enum { OWN_MIB = 16 };

static void write_all(const void *bytes, size_t length) {
  for (const uint8_t *at = bytes, *end = at + length; at < end;) {
    ssize_t written = write(STDOUT_FILENO, at, end - at);
    if (written <= 0)
      _exit(EXIT_FAILURE);
    at += written;
  }
}

static void read_all(void *bytes, size_t length) {
  for (uint8_t *at = bytes, *end = at + length; at < end;) {
    ssize_t received = read(STDIN_FILENO, at, end - at);
    if (received <= 0)
      _exit(EXIT_SUCCESS);
    at += received;
  }
}

static void send_frame(enum frame_type type, const char *text, size_t length) {
  enum { LONGEST = 0xffffff };
  uint8_t header[HEADER_BYTES];
  length = length < LONGEST ? length : LONGEST;
  put32(header, (uint32_t)type << 24 | length);
  write_all(header, sizeof header);
  write_all(text, length);
}

static _Noreturn void fail(const char *cause) {
  send_frame(FAILURE, cause, strlen(cause));
  _exit(EXIT_FAILURE);
}

static _Noreturn void fail_with_exception(JSContext *context) {
  JSValue error = JS_GetException(context);
  JSValue cause = JS_IsError(error) ? JS_GetPropertyStr(context, error, "message") : error;
  const char *text = JS_IsNull(error) ? NULL : JS_ToCString(context, cause);
  fail(text ? text : "out of memory");
}

static JSValue send_to_node(JSContext *context, JSValueConst receiver, int argc,
                            JSValueConst *argv) {
  (void)receiver, (void)argc;
  size_t length;
  const char *json = JS_ToCStringLen(context, &length, argv[0]);
  if (!json)
    return JS_EXCEPTION;
  send_frame(MESSAGE, json, length);
  JS_FreeCString(context, json);
  return JS_UNDEFINED;
}

static JSValue deliver(JSContext *context, JSValueConst global, const char *json, size_t length) {
  JSValue receive = JS_GetPropertyStr(context, global, "receiveFromNode");
  JSValue text = JS_NewStringLen(context, json, length);
  JSValue result = JS_IsException(text) ? text : JS_Call(context, receive, JS_UNDEFINED, 1, &text);
  JS_FreeValue(context, text);
  JS_FreeValue(context, receive);
  return result;
}

/* Runs one frame's task, and all the promise jobs that follow from it. */
static void serve_frame(JSContext *context, JSValueConst global) {
  uint8_t header[HEADER_BYTES];
  read_all(header, sizeof header);
  size_t length = get32(header) & 0xffffff;
  char *text = calloc(length + 1, 1);
  if (!text)
    fail("out of memory");
  read_all(text, length);
  JSValue result = header[0] == CODE
                       ? JS_Eval(context, text, length, "plugin.js", JS_EVAL_TYPE_GLOBAL)
                       : deliver(context, global, text, length);
  free(text);
  int jobs = JS_IsException(result) ? -1 : 1;
  while (jobs > 0)
    jobs = JS_ExecutePendingJob(JS_GetRuntime(context), &(JSContext *){NULL});
  if (jobs < 0)
    fail_with_exception(context);
  send_frame(DONE, JS_IsBool(result) && JS_VALUE_GET_BOOL(result) ? "1" : "0", 1);
  JS_FreeValue(context, result);
}

int run_guest(size_t memory_mib) {
  if (!confine((memory_mib + OWN_MIB) << 20))
    fail("the kernel lacks seccomp filters, which the sandbox needs");
  JSRuntime *runtime = JS_NewRuntime();
  JSContext *context = runtime ? JS_NewContext(runtime) : NULL;
  if (!context)
    fail("out of memory");
  JS_SetMemoryLimit(runtime, memory_mib << 20);
  JS_SetMaxStackSize(runtime, STACK_BYTES);
  JSValue global = JS_GetGlobalObject(context);
  JSValue send = JS_NewCFunction(context, send_to_node, "sendToNode", 1);
  JS_SetPropertyStr(context, global, "sendToNode", send);
  for (;;)
    serve_frame(context, global);
}
