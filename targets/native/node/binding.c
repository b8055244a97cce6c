/* Implements engine.h on Node-API. A `js_value` is a `napi_value`. */
#include "poll.h"

#include <node_api.h>

typedef napi_status thrower(napi_env env, const char *code, const char *message);

static js_value fail(struct call *call, thrower *throw, const char *message) {
  if (!call->failed)
    throw(call->engine, NULL, message);
  call->failed = true;
  return NULL;
}

js_value throw_error(struct call *call, const char *message) {
  return fail(call, napi_throw_error, message);
}

js_value throw_range_error(struct call *call, const char *message) {
  return fail(call, napi_throw_range_error, message);
}

static js_value throw_type_error(struct call *call, const char *message) {
  return fail(call, napi_throw_type_error, message);
}

static napi_value next_arg(struct call *call) {
  return (napi_value)call->args[call->next++];
}

static bool has_type(struct call *call, napi_value value, napi_valuetype wanted) {
  napi_valuetype type;
  return napi_typeof(call->engine, value, &type) == napi_ok && type == wanted;
}

int32_t arg_int(struct call *call, int32_t min, int32_t max) {
  double value;
  if (napi_get_value_double(call->engine, next_arg(call), &value) != napi_ok)
    throw_type_error(call, "expected a number");
  else if (!(value >= min && value <= max) || value != (int32_t)value)
    throw_range_error(call, "expected an integer within range");
  return call->failed ? min : (int32_t)value;
}

bool arg_bool(struct call *call) {
  bool value = false;
  if (napi_get_value_bool(call->engine, next_arg(call), &value) != napi_ok)
    throw_type_error(call, "expected a boolean");
  return value;
}

size_t arg_string(struct call *call, char *text, size_t size) {
  napi_value value = next_arg(call);
  size_t length = 0;
  if (napi_get_value_string_utf8(call->engine, value, NULL, 0, &length) != napi_ok)
    throw_type_error(call, "expected a string");
  else if (length >= size)
    throw_range_error(call, "string is too long");
  else
    napi_get_value_string_utf8(call->engine, value, text, size, &length);
  return length;
}

js_value arg_function(struct call *call) {
  napi_value value = next_arg(call);
  if (!has_type(call, value, napi_function))
    return throw_type_error(call, "expected a function");
  return (js_value)value;
}

static void *arg_typed_array(struct call *call, napi_typedarray_type wanted, size_t min_length,
                             size_t max_length) {
  napi_typedarray_type type;
  size_t length;
  void *data = NULL;
  napi_status status =
      napi_get_typedarray_info(call->engine, next_arg(call), &type, &length, &data, 0, 0);
  if (status != napi_ok || type != wanted)
    throw_type_error(call, "expected another kind of typed array");
  else if (length < min_length || length > max_length)
    throw_range_error(call, "typed array has the wrong length");
  return data;
}

const uint8_t *arg_bytes(struct call *call, size_t length) {
  return arg_typed_array(call, napi_uint8_array, length, length);
}

int32_t *arg_ints(struct call *call, size_t length) {
  return arg_typed_array(call, napi_int32_array, length, SIZE_MAX);
}

uint8_t *arg_array_buffer(struct call *call, size_t *size) {
  void *bytes = NULL;
  if (napi_get_arraybuffer_info(call->engine, next_arg(call), &bytes, size) != napi_ok)
    throw_type_error(call, "expected an ArrayBuffer");
  return bytes;
}

/* The kind's address is the tag's one half. The other is random, to differ from other addons'. */
static napi_type_tag tag_of(const struct handle_kind *kind) {
  return (napi_type_tag){(uintptr_t)kind, 0x2d7a90c4e15b68f3};
}

static void on_collected(napi_env env, void *data, void *kind) {
  (void)env;
  ((const struct handle_kind *)kind)->finalize(data);
}

js_value new_handle(struct call *call, const struct handle_kind *kind, void *data) {
  napi_type_tag tag = tag_of(kind);
  napi_finalize finalize = kind->finalize ? on_collected : NULL;
  napi_value handle;
  if (napi_create_object(call->engine, &handle) != napi_ok ||
      napi_type_tag_object(call->engine, handle, &tag) != napi_ok ||
      napi_wrap(call->engine, handle, data, finalize, (void *)kind, NULL) != napi_ok)
    return throw_error(call, "cannot create a handle");
  return (js_value)handle;
}

static napi_value arg_tagged(struct call *call, const struct handle_kind *kind) {
  napi_type_tag tag = tag_of(kind);
  napi_value value = next_arg(call);
  bool matches = false;
  if (has_type(call, value, napi_object))
    napi_check_object_type_tag(call->engine, value, &tag, &matches);
  return matches ? value : (napi_value)throw_type_error(call, "expected another kind of handle");
}

void *arg_handle(struct call *call, const struct handle_kind *kind) {
  napi_value handle = arg_tagged(call, kind);
  void *data = NULL;
  if (handle && napi_unwrap(call->engine, handle, &data) != napi_ok)
    throw_error(call, "handle is closed");
  return data;
}

void *arg_closing_handle(struct call *call, const struct handle_kind *kind) {
  napi_value handle = arg_tagged(call, kind);
  void *data;
  return handle && napi_remove_wrap(call->engine, handle, &data) == napi_ok ? data : NULL;
}

js_value new_int(struct call *call, int32_t value) {
  napi_value result = NULL;
  napi_create_int32(call->engine, value, &result);
  return (js_value)result;
}

js_value new_bool(struct call *call, bool value) {
  napi_value result = NULL;
  napi_get_boolean(call->engine, value, &result);
  return (js_value)result;
}

js_value new_string(struct call *call, const char *text) {
  napi_value result = NULL;
  napi_create_string_utf8(call->engine, text, NAPI_AUTO_LENGTH, &result);
  return (js_value)result;
}

bool call_back(struct call *call, js_value function, const int32_t *arguments, int count) {
  napi_env env = call->engine;
  napi_value numbers[MAX_ARGS];
  for (int i = 0; i < count; i++)
    numbers[i] = (napi_value)new_int(call, arguments[i]);
  napi_value receiver, result;
  bool is_true = false;
  if (napi_get_undefined(env, &receiver) == napi_ok &&
      napi_call_function(env, receiver, (napi_value)function, count, numbers, &result) == napi_ok)
    napi_get_value_bool(env, result, &is_true);
  return is_true;
}

#define ENTRY(name, function) {#name, function},
static const struct export_entry {
  const char *name;
  exported *function;
} EXPORTS[] = {FOR_EACH_EXPORT(ENTRY) FOR_EACH_POLL_EXPORT(ENTRY)};

static napi_value dispatch(napi_env env, napi_callback_info info) {
  struct call call = {.engine = env};
  size_t count = MAX_ARGS;
  void *entry;
  if (napi_get_cb_info(env, info, &count, (napi_value *)call.args, NULL, &entry) != napi_ok)
    return (napi_value)throw_error(&call, "cannot read the arguments");
  return (napi_value)((const struct export_entry *)entry)->function(&call);
}

NAPI_MODULE_INIT() {
  struct call call = {.engine = env};
  for (size_t i = 0; i < sizeof EXPORTS / sizeof *EXPORTS; i++) {
    napi_property_descriptor property = {
        .utf8name = EXPORTS[i].name,
        .method = dispatch,
        .attributes = napi_enumerable,
        .data = (void *)&EXPORTS[i],
    };
    if (napi_define_properties(env, exports, 1, &property) != napi_ok)
      return (napi_value)throw_error(&call, "cannot export a function");
  }
  napi_set_named_property(env, exports, "abiVersion", (napi_value)new_int(&call, ABI_VERSION));
  return exports;
}
