/* UTF-8 as the WHATWG's Encoding standard has it, so that both engines read a peer's text alike. */
#include "system.h"

#include <string.h>

static const uint8_t REPLACEMENT[] = {0xef, 0xbf, 0xbd};

/* The length of the sequence at the start. If it is malformed: minus the bytes to be replaced. */
static int measure_sequence(const uint8_t *bytes, size_t available) {
  uint8_t lead = bytes[0];
  if (lead < 0x80)
    return 1;
  if (lead < 0xc2 || lead > 0xf4)
    return -1;
  int length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  /* The second byte's bounds rule out overlong forms, surrogates, and all above U+10FFFF. */
  uint8_t lowest = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
  uint8_t highest = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
  for (int i = 1; i < length; i++) {
    if ((size_t)i >= available || bytes[i] < lowest || bytes[i] > highest)
      return -i;
    lowest = 0x80;
    highest = 0xbf;
  }
  return length;
}

static bool is_utf8(const uint8_t *bytes, size_t length) {
  for (size_t offset = 0; offset < length;) {
    int step = measure_sequence(bytes + offset, length - offset);
    if (step < 0)
      return false;
    offset += step;
  }
  return true;
}

JSValue decode_utf8(JSContext *context, const void *bytes, size_t length) {
  if (is_utf8(bytes, length))
    return JS_NewStringLen(context, bytes, length);
  char *mended = js_calloc(context, length, sizeof REPLACEMENT);
  if (!mended)
    return JS_EXCEPTION;
  size_t written = 0;
  for (const uint8_t *at = bytes, *end = at + length; at < end;) {
    int step = measure_sequence(at, end - at);
    size_t size = step > 0 ? (size_t)step : sizeof REPLACEMENT;
    memcpy(mended + written, step > 0 ? at : REPLACEMENT, size);
    written += size;
    at += step > 0 ? step : -step;
  }
  JSValue text = JS_NewStringLen(context, mended, written);
  js_free(context, mended);
  return text;
}

js_value utf8_decode(struct call *call) {
  size_t length;
  const uint8_t *bytes = arg_span(call, &length);
  return call->failed ? NULL : new_value(call, decode_utf8(context_of(call), bytes, length));
}

js_value utf8_encode(struct call *call) {
  size_t length;
  const char *text = JS_ToCStringLen(context_of(call), &length, arg_value(call));
  if (!text)
    return NULL;
  js_value bytes = new_bytes(call, (const uint8_t *)text, length);
  JS_FreeCString(context_of(call), text);
  return bytes;
}
