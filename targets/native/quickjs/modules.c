/* A module is unpacked when it is first imported, so the daemon never holds the other commands. */
#include "modules.h"
#include "lzma.h"
#include "system.h"

#include <stdlib.h>
#include <sys/mman.h>

/* What has been unpacked need not stay resident. */
static void release_pages(const struct module *module) {
  uintptr_t page = getpagesize();
  uintptr_t start = ((uintptr_t)module->packed + page - 1) / page * page;
  uintptr_t end = ((uintptr_t)module->packed + module->packed_length) / page * page;
  if (start < end)
    madvise((void *)start, end - start, MADV_DONTNEED);
}

static JSValue read_module(JSContext *context, const struct module *module) {
  /* Source text must end in NUL. */
  uint8_t *bytes = calloc(module->length + 1, 1);
  if (!bytes)
    return JS_ThrowOutOfMemory(context);
  lzma_unpack((const uint8_t *)module->packed, bytes, module->length);
  release_pages(module);
  JSValue value = module->is_bytecode
                      ? JS_ReadObject(context, bytes, module->length, JS_READ_OBJ_BYTECODE)
                      : JS_Eval(context, (char *)bytes, module->length, module->name,
                                JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY);
  free(bytes);
  return value;
}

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

bool start_modules(JSContext *context) {
  JS_SetModuleLoaderFunc(JS_GetRuntime(context), NULL, load_module, NULL);
  JSValue entry = read_module(context, MODULES);
  return !JS_IsException(entry) && JS_ResolveModule(context, entry) == 0 &&
         !JS_IsException(JS_EvalFunction(context, entry));
}
