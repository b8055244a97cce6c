/* The static `weft`: starts QuickJS on the bytecode that is linked in. */
#include "modules.h"
#include "system.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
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

/* QuickJS has copied the bytecode, so its pages need not stay resident. */
static void release_pages(const struct module *module) {
  uintptr_t page = getpagesize();
  uintptr_t start = ((uintptr_t)module->bytecode + page - 1) / page * page;
  uintptr_t end = ((uintptr_t)module->bytecode + module->length) / page * page;
  if (start < end)
    madvise((void *)start, end - start, MADV_DONTNEED);
}

static JSValue read_module(JSContext *context, const struct module *module) {
  const uint8_t *bytecode = (const uint8_t *)module->bytecode;
  JSValue value = JS_ReadObject(context, bytecode, module->length, JS_READ_OBJ_BYTECODE);
  release_pages(module);
  return value;
}

/* A module is read when it is first imported, so the daemon never holds the other commands. */
static JSModuleDef *load_module(JSContext *context, const char *name, void *unused) {
  (void)unused;
  const struct module *module = MODULES;
  while (module->name && strcmp(module->name, name) != 0)
    module++;
  JSValue value = module->name ? read_module(context, module)
                               : JS_ThrowReferenceError(context, "there is no module %s", name);
  if (JS_IsException(value))
    return NULL;
  /* The context holds its modules. */
  JS_FreeValue(context, value);
  return JS_VALUE_GET_PTR(value);
}

/* Stands in for import(), which wants its caller's file name. The bytecode has none. */
js_value import_module(struct call *call) {
  const char *name = arg_text(call);
  return call->failed ? NULL : new_value(call, JS_LoadModule(context_of(call), "", name));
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

  JSRuntime *runtime = JS_NewRuntime();
  JSContext *context = runtime ? JS_NewContext(runtime) : NULL;
  if (!context) {
    fputs("weft: out of memory\n", stderr);
    return EXIT_FAILURE;
  }
  JSValue native = new_native(context, argv);
  JS_SetPropertyStr(context, JS_GetGlobalObject(context), "native", JS_DupValue(context, native));
  JS_SetContextOpaque(context, &native);
  JS_SetModuleLoaderFunc(runtime, NULL, load_module, NULL);
  JS_SetHostPromiseRejectionTracker(runtime, on_rejection, NULL);

  JSValue entry = read_module(context, MODULES);
  bool has_started = !JS_IsException(entry) && JS_ResolveModule(context, entry) == 0 &&
                     !JS_IsException(JS_EvalFunction(context, entry));
  /* The event loop ends by exiting, so only a failure gets past it. */
  if (has_started)
    call_hook(context, "run", 0, NULL);
  die(context, JS_GetException(context));
}
