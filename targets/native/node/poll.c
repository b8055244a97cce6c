/* Tells JavaScript, from Node's own event loop, that a descriptor is readable. */
#include "poll.h"

#include <node_api.h>
#include <stdlib.h>

/* libuv's structures stay opaque here, so that the addon suits any version of it. */
typedef uint64_t uv_poll_t;
enum { UV_READABLE = 1, UV_POLL = 8 };

size_t uv_handle_size(int type);
void *uv_handle_get_data(const uv_poll_t *handle);
void uv_handle_set_data(uv_poll_t *handle, void *data);
int uv_poll_init(struct uv_loop_s *loop, uv_poll_t *handle, int fd);
int uv_poll_start(uv_poll_t *handle, int events, void (*callback)(uv_poll_t *, int, int));
void uv_close(uv_poll_t *handle, void (*callback)(uv_poll_t *));
const char *uv_strerror(int error);

static const struct handle_kind WATCH = {.finalize = NULL};

struct watch {
  napi_env env;
  napi_ref callback;
  /* One handle, whose size only libuv knows. */
  uv_poll_t poll[];
};

static void run_callback(napi_env env, napi_ref reference) {
  napi_value callback, receiver, result;
  if (napi_get_reference_value(env, reference, &callback) != napi_ok ||
      napi_get_global(env, &receiver) != napi_ok)
    return;
  /* Unlike a plain call, this runs the microtasks afterwards. */
  if (napi_make_callback(env, NULL, receiver, callback, 0, NULL, &result) != napi_pending_exception)
    return;
  if (napi_get_and_clear_last_exception(env, &result) == napi_ok)
    napi_fatal_exception(env, result);
}

static void on_readable(uv_poll_t *poll, int status, int events) {
  (void)events;
  /* libuv stops watching on an error. The reader decides whether the error is fatal. */
  if (status < 0)
    uv_poll_start(poll, UV_READABLE, on_readable);

  const struct watch *watch = uv_handle_get_data(poll);
  napi_handle_scope scope;
  if (napi_open_handle_scope(watch->env, &scope) != napi_ok)
    return;
  run_callback(watch->env, watch->callback);
  napi_close_handle_scope(watch->env, scope);
}

static void on_closed(uv_poll_t *poll) {
  free(uv_handle_get_data(poll));
}

/* The memory outlives the current turn of the loop, so this is safe within the callback. */
static void close_watch(struct watch *watch) {
  if (watch->callback)
    napi_delete_reference(watch->env, watch->callback);
  uv_close(watch->poll, on_closed);
}

js_value watch_start(struct call *call) {
  int fd = arg_fd(call);
  napi_value callback = (napi_value)arg_function(call);
  struct uv_loop_s *loop;
  if (call->failed || napi_get_uv_event_loop(call->engine, &loop) != napi_ok)
    return throw_error(call, "there is no event loop");

  struct watch *watch = calloc(1, sizeof *watch + uv_handle_size(UV_POLL));
  if (!watch)
    return throw_error(call, "out of memory");
  watch->env = call->engine;
  int error = uv_poll_init(loop, watch->poll, fd);
  if (error) {
    free(watch);
    return throw_error(call, uv_strerror(error));
  }
  uv_handle_set_data(watch->poll, watch);

  bool has_started =
      napi_create_reference(call->engine, callback, 1, &watch->callback) == napi_ok &&
      uv_poll_start(watch->poll, UV_READABLE, on_readable) == 0;
  js_value handle = has_started ? new_handle(call, &WATCH, watch)
                                : throw_error(call, "cannot watch the descriptor");
  if (!handle)
    close_watch(watch);
  return handle;
}

js_value watch_stop(struct call *call) {
  struct watch *watch = arg_closing_handle(call, &WATCH);
  if (watch)
    close_watch(watch);
  return NULL;
}
