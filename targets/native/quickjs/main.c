/* The static `weft`: starts QuickJS on the bytecode that is linked in. */
#include "heap.h"
#include "modules.h"
#include "system.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

/* In the words of `process.arch`. */
#if defined(__x86_64__)
#define ARCH "x64"
#elif defined(__aarch64__)
#define ARCH "arm64"
#elif defined(__arm__)
#define ARCH "arm"
#elif defined(__MIPSEL__)
#define ARCH "mipsel"
#else
#define ARCH "mips"
#endif

/* tools/weft/sandbox/guest-process.ts starts this program under that name. */
static const char GUEST_NAME[] = "weft-sandbox";

static _Noreturn void die(JSContext *context, JSValueConst error) {
  const char *message = JS_ToCString(context, error);
  fprintf(stderr, "weft: %s\n", message ? message : "out of memory");
  exit(EXIT_FAILURE);
}

static JSValue new_strings(JSContext *context, char **strings) {
  JSValue array = JS_NewArray(context);
  for (uint32_t i = 0; strings[i]; i++)
    JS_SetPropertyUint32(context, array, i, decode_utf8(context, strings[i], strlen(strings[i])));
  return array;
}

static JSValue call_hook(JSContext *context, const char *name, int argc, JSValueConst *argv) {
  JSValue hook = JS_GetPropertyStr(context, *(JSValue *)JS_GetContextOpaque(context), name);
  JSValue result = JS_Call(context, hook, JS_UNDEFINED, argc, argv);
  JS_FreeValue(context, hook);
  return result;
}

static void on_rejection(JSContext *context, JSValueConst promise, JSValueConst reason,
                         bool is_handled, void *unused) {
  (void)unused;
  JSValueConst arguments[] = {promise, reason, JS_NewBool(context, is_handled)};
  if (JS_IsException(call_hook(context, "onRejection", 3, arguments)))
    die(context, reason);
}

/* As Node prepares its process. */
static void prepare_process(void) {
  /* Else the first file that is opened would receive what is printed. */
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
    if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
      exit(EXIT_FAILURE);
  }
  signal(SIGPIPE, SIG_IGN);
  signal(SIGXFSZ, SIG_IGN);
  struct rlimit files;
  if (getrlimit(RLIMIT_NOFILE, &files) == 0)
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
}

static JSValue new_native(JSContext *context, char **argv) {
  JSValue native = new_calls(context);
  JS_SetPropertyStr(context, native, "argv", new_strings(context, argv));
  JS_SetPropertyStr(context, native, "environment", new_strings(context, environ));
  JS_SetPropertyStr(context, native, "constants", new_constants(context));
  JS_SetPropertyStr(context, native, "version", JS_NewString(context, JS_GetVersion()));
  JS_SetPropertyStr(context, native, "arch", JS_NewString(context, ARCH));
  return native;
}

int main(int argc, char **argv) {
  if (argc == 2 && strcmp(argv[0], GUEST_NAME) == 0)
    return run_guest(atoi(argv[1]));
  prepare_process();
  remember_arguments(argc, argv);
  primitives_init();

  JSRuntime *runtime = new_runtime();
  JSContext *context = JS_NewContext(runtime);
  JSValue native = new_native(context, argv);
  JS_SetPropertyStr(context, JS_GetGlobalObject(context), "native", JS_DupValue(context, native));
  JS_SetContextOpaque(context, &native);
  JS_SetHostPromiseRejectionTracker(runtime, on_rejection, NULL);

  /* The event loop ends by exiting, so only a failure gets past it. */
  if (start_modules(context))
    call_hook(context, "run", 0, NULL);
  die(context, JS_GetException(context));
}
