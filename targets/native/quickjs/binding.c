/* Implements engine.h on QuickJS. A `js_value` points to a JSValue. */
#include "system.h"

#include <string.h>

/* What lasts for one call. */
struct frame {
  JSContext *context;
  JSValue result;
  const char *texts[MAX_ARGS];
};

struct handle {
  const struct handle_kind *kind;
  void *data;
};

static JSClassID handle_class;

static struct frame *frame_of(struct call *call) {
  return call->engine;
}

JSContext *context_of(struct call *call) {
  return frame_of(call)->context;
}

typedef JSValue thrower(JSContext *context, const char *format, ...);

static js_value fail(struct call *call, thrower *throw, const char *message) {
  if (!call->failed)
    throw(context_of(call), "%s", message);
  call->failed = true;
  return NULL;
}

js_value throw_error(struct call *call, const char *message) {
  return fail(call, JS_ThrowPlainError, message);
}

js_value throw_range_error(struct call *call, const char *message) {
  return fail(call, JS_ThrowRangeError, message);
}

static js_value throw_type_error(struct call *call, const char *message) {
  return fail(call, JS_ThrowTypeError, message);
}

JSValueConst arg_value(struct call *call) {
  const JSValueConst *value = (const JSValueConst *)call->args[call->next++];
  return value ? *value : JS_UNDEFINED;
}

int32_t arg_int(struct call *call, int32_t min, int32_t max) {
  JSValueConst value = arg_value(call);
  /* Without an FPU each step on a double is a library call, so integers stay integers. */
  bool is_whole = JS_VALUE_GET_TAG(value) == JS_TAG_INT;
  int32_t whole = JS_VALUE_GET_INT(value);
  if (!JS_IsNumber(value)) {
    throw_type_error(call, "expected a number");
  } else if (!is_whole) {
    double number = JS_VALUE_GET_FLOAT64(value);
    is_whole = number >= min && number <= max && number == (int32_t)number;
    whole = is_whole ? (int32_t)number : 0;
  }
  if (!is_whole || whole < min || whole > max)
    throw_range_error(call, "expected an integer within range");
  return call->failed ? min : whole;
}

bool arg_bool(struct call *call) {
  JSValueConst value = arg_value(call);
  if (!JS_IsBool(value))
    throw_type_error(call, "expected a boolean");
  return !call->failed && JS_VALUE_GET_BOOL(value);
}

static const char *take_string(struct call *call, size_t *length) {
  const char **text = &frame_of(call)->texts[call->next];
  JSValueConst value = arg_value(call);
  *length = 0;
  if (!JS_IsString(value)) {
    throw_type_error(call, "expected a string");
    return "";
  }
  JS_FreeCString(context_of(call), *text);
  *text = JS_ToCStringLen(context_of(call), length, value);
  call->failed |= !*text;
  return *text ? *text : "";
}

size_t arg_string(struct call *call, char *text, size_t size) {
  size_t length;
  const char *given = take_string(call, &length);
  if (length >= size)
    throw_range_error(call, "string is too long");
  else
    memcpy(text, given, length + 1);
  return length;
}

const char *arg_text(struct call *call) {
  size_t length;
  const char *text = take_string(call, &length);
  if (strlen(text) != length)
    throw_type_error(call, "the text contains a NUL byte");
  return text;
}

js_value arg_function(struct call *call) {
  js_value function = call->args[call->next];
  if (!JS_IsFunction(context_of(call), arg_value(call)))
    return throw_type_error(call, "expected a function");
  return function;
}

static void *arg_typed_array(struct call *call, int type, size_t *length) {
  JSContext *context = context_of(call);
  JSValueConst value = arg_value(call);
  *length = 0;
  if (JS_GetTypedArrayType(value) != type)
    return throw_type_error(call, "expected another kind of typed array");
  size_t offset, size, element_size, buffer_size;
  JSValue buffer = JS_GetTypedArrayBuffer(context, value, &offset, &size, &element_size);
  uint8_t *bytes = JS_IsException(buffer) ? NULL : JS_GetArrayBuffer(context, &buffer_size, buffer);
  JS_FreeValue(context, buffer);
  if (!bytes || offset + size > buffer_size)
    return throw_type_error(call, "the typed array has lost its buffer");
  *length = size / element_size;
  return bytes + offset;
}

static void *arg_sized_array(struct call *call, int type, size_t min_length, size_t max_length) {
  size_t length;
  void *data = arg_typed_array(call, type, &length);
  if (length < min_length || length > max_length)
    throw_range_error(call, "typed array has the wrong length");
  return data;
}

uint8_t *arg_span(struct call *call, size_t *length) {
  return arg_typed_array(call, JS_TYPED_ARRAY_UINT8, length);
}

const uint8_t *arg_bytes(struct call *call, size_t length) {
  return arg_sized_array(call, JS_TYPED_ARRAY_UINT8, length, length);
}

int32_t *arg_ints(struct call *call, size_t length) {
  return arg_sized_array(call, JS_TYPED_ARRAY_INT32, length, SIZE_MAX);
}

double *arg_doubles(struct call *call, size_t length) {
  return arg_sized_array(call, JS_TYPED_ARRAY_FLOAT64, length, SIZE_MAX);
}

uint8_t *arg_array_buffer(struct call *call, size_t *size) {
  JSValueConst value = arg_value(call);
  uint8_t *bytes =
      JS_IsArrayBuffer(value) ? JS_GetArrayBuffer(context_of(call), size, value) : NULL;
  if (!bytes)
    throw_type_error(call, "expected an ArrayBuffer");
  return bytes;
}

js_value new_value(struct call *call, JSValue value) {
  struct frame *frame = frame_of(call);
  JS_FreeValue(frame->context, frame->result);
  frame->result = value;
  call->failed |= JS_IsException(value);
  return call->failed ? NULL : (js_value)&frame->result;
}

js_value new_int(struct call *call, int32_t value) {
  return new_value(call, JS_NewInt32(context_of(call), value));
}

js_value new_bool(struct call *call, bool value) {
  return new_value(call, JS_NewBool(context_of(call), value));
}

js_value new_string(struct call *call, const char *text) {
  return new_value(call, decode_utf8(context_of(call), text, strlen(text)));
}

static void on_collected(JSRuntime *runtime, JSValueConst object) {
  struct handle *handle = JS_GetOpaque(object, handle_class);
  if (handle && handle->data && handle->kind->finalize)
    handle->kind->finalize(handle->data);
  js_free_rt(runtime, handle);
}

js_value new_handle(struct call *call, const struct handle_kind *kind, void *data) {
  JSValue object = JS_NewObjectClass(context_of(call), handle_class);
  js_value result = new_value(call, object);
  struct handle *handle = result ? js_malloc(context_of(call), sizeof *handle) : NULL;
  if (!handle)
    return throw_error(call, "cannot create a handle");
  *handle = (struct handle){kind, data};
  JS_SetOpaque(object, handle);
  return result;
}

static struct handle *arg_kind_of_handle(struct call *call, const struct handle_kind *kind) {
  struct handle *handle = JS_GetOpaque(arg_value(call), handle_class);
  if (handle && handle->kind == kind)
    return handle;
  throw_type_error(call, "expected another kind of handle");
  return NULL;
}

void *arg_handle(struct call *call, const struct handle_kind *kind) {
  struct handle *handle = arg_kind_of_handle(call, kind);
  return handle && handle->data ? handle->data : throw_error(call, "handle is closed");
}

void *arg_closing_handle(struct call *call, const struct handle_kind *kind) {
  struct handle *handle = arg_kind_of_handle(call, kind);
  void *data = handle ? handle->data : NULL;
  if (handle)
    handle->data = NULL;
  return data;
}

bool call_back(struct call *call, js_value function, const int32_t *arguments, int count) {
  JSContext *context = context_of(call);
  if (JS_HasException(context))
    return false;
  JSValue numbers[MAX_ARGS];
  for (int i = 0; i < count; i++)
    numbers[i] = JS_NewInt32(context, arguments[i]);
  JSValue result = JS_Call(context, *(JSValueConst *)function, JS_UNDEFINED, count, numbers);
  bool is_true = JS_IsBool(result) && JS_VALUE_GET_BOOL(result);
  JS_FreeValue(context, result);
  return is_true;
}

#define ENTRY(name, function) {#name, function},
static const struct {
  const char *name;
  exported *function;
} EXPORTS[] = {FOR_EACH_EXPORT(ENTRY) FOR_EACH_SYSTEM_EXPORT(ENTRY)};

static JSValue dispatch(JSContext *context, JSValueConst receiver, int argc, JSValueConst *argv,
                        int index) {
  (void)receiver;
  struct frame frame = {.context = context, .result = JS_UNDEFINED};
  struct call call = {.engine = &frame};
  for (int i = 0; i < argc && i < MAX_ARGS; i++)
    call.args[i] = (js_value)&argv[i];
  bool has_result = EXPORTS[index].function(&call) != NULL;
  for (int i = 0; i < MAX_ARGS; i++) {
    if (frame.texts[i])
      JS_FreeCString(context, frame.texts[i]);
  }
  bool has_thrown = JS_HasException(context);
  if (has_result && !has_thrown)
    return frame.result;
  JS_FreeValue(context, frame.result);
  return has_thrown ? JS_EXCEPTION : JS_UNDEFINED;
}

JSValue new_calls(JSContext *context) {
  JSRuntime *runtime = JS_GetRuntime(context);
  JSClassDef definition = {.class_name = "Handle", .finalizer = on_collected};
  JS_NewClass(runtime, JS_NewClassID(runtime, &handle_class), &definition);
  JSValue calls = JS_NewObject(context);
  for (size_t i = 0; i < sizeof EXPORTS / sizeof *EXPORTS; i++) {
    const char *name = EXPORTS[i].name;
    JSValue function = JS_NewCFunctionMagic(context, dispatch, name, 0, JS_CFUNC_generic_magic, i);
    JS_SetPropertyStr(context, calls, name, function);
  }
  return calls;
}
