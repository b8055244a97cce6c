/*
 * A build tool: `compile NAME SOURCE OUTPUT` turns one ES module into bytecode.
 * Bytecode depends on the byte order, so this is built for the target, and may run under QEMU.
 */
#include <quickjs.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_SOURCE_BYTES = 16 << 20 };

static char source[MAX_SOURCE_BYTES];

static int leave_empty(JSContext *context, JSModuleDef *module) {
  (void)context, (void)module;
  return 0;
}

/* Compiling asks for each module that is imported, but does not look inside. */
static JSModuleDef *load_empty_module(JSContext *context, const char *name, void *unused) {
  (void)unused;
  return JS_NewCModule(context, name, leave_empty);
}

static int fail(const char *name, const char *cause) {
  fprintf(stderr, "cannot compile %s: %s\n", name, cause);
  return EXIT_FAILURE;
}

int main(int argc, char **argv) {
  if (argc != 4)
    return fail("anything", "the arguments are NAME SOURCE OUTPUT");
  const char *name = argv[1];
  FILE *input = fopen(argv[2], "rb");
  size_t length = input ? fread(source, 1, sizeof source - 1, input) : 0;
  if (!input || !feof(input))
    return fail(name, "its source is unreadable, or too long");

  JSRuntime *runtime = JS_NewRuntime();
  JSContext *context = JS_NewContext(runtime);
  JS_SetModuleLoaderFunc(runtime, NULL, load_empty_module, NULL);
  JSValue module =
      JS_Eval(context, source, length, name, JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY);
  int stripping = JS_WRITE_OBJ_STRIP_SOURCE | JS_WRITE_OBJ_STRIP_DEBUG;
  uint8_t *bytecode = NULL;
  if (!JS_IsException(module))
    bytecode = JS_WriteObject(context, &length, module, JS_WRITE_OBJ_BYTECODE | stripping);
  if (!bytecode)
    return fail(name, JS_ToCString(context, JS_GetException(context)));

  FILE *output = fopen(argv[3], "wb");
  if (!output || fwrite(bytecode, 1, length, output) != length || fclose(output) != 0)
    return fail(name, "cannot write the bytecode");
  return EXIT_SUCCESS;
}
