/* Implements engine.h without JavaScript. Handles are of one kind only: the forwarder's entries. */
#include "harness.h"

const size_t BACKLOG_BYTES = MAX_BACKLOG_BYTES;

struct js_value returned;

bool invoke(exported *function, struct call *call) {
  if (strikes(FAULT_ARGUMENT))
    call->args[take_bits(2)] = NULL;
  js_value result = function(call);
  if (!result || call->failed)
    returned = (struct js_value){0};
  return !call->failed;
}

js_value throw_error(struct call *call, const char *message) {
  (void)message;
  call->failed = true;
  return NULL;
}

js_value throw_range_error(struct call *call, const char *message) {
  return throw_error(call, message);
}

static js_value next_argument(struct call *call, enum value_type type) {
  REQUIRE(call->next < MAX_ARGS, "a call takes at most MAX_ARGS arguments");
  js_value value = call->args[call->next++];
  if (call->failed || !value || value->type != type)
    return throw_error(call, "wrong type");
  return value;
}

int32_t arg_int(struct call *call, int32_t min, int32_t max) {
  js_value value = next_argument(call, NUMBER);
  if (value && value->number >= min && value->number <= max)
    return value->number;
  throw_range_error(call, "out of range");
  return min;
}

bool arg_bool(struct call *call) {
  return arg_int(call, false, true);
}

uint8_t *arg_array_buffer(struct call *call, size_t *size) {
  js_value value = next_argument(call, BYTES_VALUE);
  *size = value ? value->size : 0;
  return value ? value->data : NULL;
}

static void *arg_memory(struct call *call, size_t least, size_t most) {
  size_t size;
  uint8_t *bytes = arg_array_buffer(call, &size);
  if (size < least || size > most)
    return throw_range_error(call, "wrong length");
  return bytes;
}

const uint8_t *arg_bytes(struct call *call, size_t length) {
  return arg_memory(call, length, length);
}

int32_t *arg_ints(struct call *call, size_t length) {
  return arg_memory(call, length * sizeof(int32_t), SIZE_MAX);
}

size_t arg_string(struct call *call, char *text, size_t size) {
  const char *given = arg_memory(call, 1, size);
  return strlen(strcpy(text, given ? given : ""));
}

js_value arg_function(struct call *call) {
  return next_argument(call, FUNCTION);
}

bool call_back(struct call *call, js_value function, const int32_t *arguments, int count) {
  (void)count;
  bool (*deliver)(int filled) = function->data;
  return !call->failed && deliver(arguments[0]);
}

js_value new_handle(struct call *call, const struct handle_kind *kind, void *data) {
  (void)kind;
  if (strikes(FAULT_HANDLE))
    return throw_error(call, "out of memory");
  returned = (struct js_value){.type = HANDLE, .data = data};
  return &returned;
}

void *arg_handle(struct call *call, const struct handle_kind *kind) {
  (void)kind;
  js_value handle = next_argument(call, HANDLE);
  return handle && handle->data ? handle->data : throw_error(call, "closed");
}

void *arg_closing_handle(struct call *call, const struct handle_kind *kind) {
  (void)kind;
  js_value handle = next_argument(call, HANDLE);
  if (!handle)
    return NULL;
  void *data = handle->data;
  handle->data = NULL;
  return data;
}

js_value new_int(struct call *call, int32_t value) {
  (void)call;
  returned = (struct js_value){.type = NUMBER, .number = value};
  return &returned;
}

int64_t monotonic_ms(void) {
  return clock_ms;
}
