#include "args.h"

typedef napi_status thrower(napi_env env, const char *code, const char *message);

static napi_value fail(struct call *call, thrower *throw, const char *message) {
  if (!call->failed)
    throw(call->env, NULL, message);
  call->failed = true;
  return NULL;
}

napi_value throw_error(struct call *call, const char *message) {
  return fail(call, napi_throw_error, message);
}

napi_value throw_range_error(struct call *call, const char *message) {
  return fail(call, napi_throw_range_error, message);
}

static napi_value throw_type_error(struct call *call, const char *message) {
  return fail(call, napi_throw_type_error, message);
}

static napi_value next_arg(struct call *call) {
  return call->args[call->next++];
}

static bool has_type(struct call *call, napi_value value, napi_valuetype wanted) {
  napi_valuetype type;
  return napi_typeof(call->env, value, &type) == napi_ok && type == wanted;
}

int32_t arg_int(struct call *call, int32_t min, int32_t max) {
  double value;
  if (napi_get_value_double(call->env, next_arg(call), &value) != napi_ok)
    throw_type_error(call, "expected a number");
  else if (!(value >= min && value <= max) || value != (int32_t)value)
    throw_range_error(call, "expected an integer within range");
  return call->failed ? min : (int32_t)value;
}

int arg_fd(struct call *call) {
  return arg_int(call, 0, INT32_MAX);
}

bool arg_bool(struct call *call) {
  bool value = false;
  if (napi_get_value_bool(call->env, next_arg(call), &value) != napi_ok)
    throw_type_error(call, "expected a boolean");
  return value;
}

size_t arg_string(struct call *call, char *text, size_t size) {
  napi_value value = next_arg(call);
  size_t length = 0;
  if (napi_get_value_string_utf8(call->env, value, NULL, 0, &length) != napi_ok)
    throw_type_error(call, "expected a string");
  else if (length >= size)
    throw_range_error(call, "string is too long");
  else
    napi_get_value_string_utf8(call->env, value, text, size, &length);
  return length;
}

napi_value arg_function(struct call *call) {
  napi_value value = next_arg(call);
  if (!has_type(call, value, napi_function))
    return throw_type_error(call, "expected a function");
  return value;
}

static void *get_array(struct call *call, napi_value value, napi_typedarray_type wanted,
                       size_t min_length, size_t max_length) {
  napi_typedarray_type type;
  size_t length;
  void *data = NULL;
  napi_status status = napi_get_typedarray_info(call->env, value, &type, &length, &data, 0, 0);
  if (status != napi_ok || type != wanted)
    throw_type_error(call, "expected another kind of typed array");
  else if (length < min_length || length > max_length)
    throw_range_error(call, "typed array has the wrong length");
  return data;
}

const uint8_t *arg_bytes(struct call *call, size_t length) {
  return get_array(call, next_arg(call), napi_uint8_array, length, length);
}

int32_t *arg_ints(struct call *call, size_t length) {
  return get_array(call, next_arg(call), napi_int32_array, length, SIZE_MAX);
}

void arg_batch(struct call *call, struct batch *batch) {
  void *bytes = NULL;
  size_t size = 0;
  if (napi_get_arraybuffer_info(call->env, next_arg(call), &bytes, &size) != napi_ok)
    throw_type_error(call, "expected an ArrayBuffer");
  napi_value table = next_arg(call);
  batch->count = arg_int(call, 1, MAX_BATCH);
  batch->table = get_array(call, table, napi_int32_array, 2 * batch->count, SIZE_MAX);

  for (int row = 0; row < batch->count && !call->failed; row++) {
    int32_t offset = batch->table[2 * row];
    int32_t length = batch->table[2 * row + 1];
    if (offset < 0 || length < 0 || (size_t)offset + (size_t)length > size)
      throw_range_error(call, "packet reaches outside its buffer");
    else
      batch->packets[row] = (struct iovec){(uint8_t *)bytes + offset, length};
  }
}

napi_value new_handle(struct call *call, const napi_type_tag *kind, void *data,
                      napi_finalize on_collected) {
  napi_value handle;
  if (napi_create_object(call->env, &handle) != napi_ok ||
      napi_type_tag_object(call->env, handle, kind) != napi_ok ||
      napi_wrap(call->env, handle, data, on_collected, NULL, NULL) != napi_ok)
    return throw_error(call, "cannot create a handle");
  return handle;
}

static napi_value arg_tagged(struct call *call, const napi_type_tag *kind) {
  napi_value value = next_arg(call);
  bool matches = false;
  if (has_type(call, value, napi_object))
    napi_check_object_type_tag(call->env, value, kind, &matches);
  return matches ? value : throw_type_error(call, "expected another kind of handle");
}

void *arg_handle(struct call *call, const napi_type_tag *kind) {
  napi_value handle = arg_tagged(call, kind);
  void *data = NULL;
  if (handle && napi_unwrap(call->env, handle, &data) != napi_ok)
    throw_error(call, "handle is closed");
  return data;
}

void *arg_closing_handle(struct call *call, const napi_type_tag *kind) {
  napi_value handle = arg_tagged(call, kind);
  void *data;
  return handle && napi_remove_wrap(call->env, handle, &data) == napi_ok ? data : NULL;
}

napi_value new_int(struct call *call, int32_t value) {
  napi_value result = NULL;
  napi_create_int32(call->env, value, &result);
  return result;
}

napi_value new_bool(struct call *call, bool value) {
  napi_value result = NULL;
  napi_get_boolean(call->env, value, &result);
  return result;
}
