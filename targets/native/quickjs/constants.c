/* Numbers that differ between CPUs. MIPS has its own for most of them. */
#include "binding.h"

#include <fcntl.h>
#include <signal.h>

struct constant {
  const char *name;
  int value;
};

#define NAMED(constant)                                                                            \
  { #constant, constant }
#define OBJECT_OF(context, list) new_object(context, list, sizeof list / sizeof *list)

static const struct constant ERRORS[] = {
    NAMED(EPERM),        NAMED(ENOENT),        NAMED(ESRCH),
    NAMED(EINTR),        NAMED(EIO),           NAMED(ENXIO),
    NAMED(E2BIG),        NAMED(ENOEXEC),       NAMED(EBADF),
    NAMED(ECHILD),       NAMED(EAGAIN),        NAMED(ENOMEM),
    NAMED(EACCES),       NAMED(EFAULT),        NAMED(EBUSY),
    NAMED(EEXIST),       NAMED(EXDEV),         NAMED(ENODEV),
    NAMED(ENOTDIR),      NAMED(EISDIR),        NAMED(EINVAL),
    NAMED(ENFILE),       NAMED(EMFILE),        NAMED(ENOTTY),
    NAMED(ETXTBSY),      NAMED(EFBIG),         NAMED(ENOSPC),
    NAMED(ESPIPE),       NAMED(EROFS),         NAMED(EMLINK),
    NAMED(EPIPE),        NAMED(ERANGE),        NAMED(ENAMETOOLONG),
    NAMED(ENOSYS),       NAMED(ENOTEMPTY),     NAMED(ELOOP),
    NAMED(ENODATA),      NAMED(EPROTO),        NAMED(EOVERFLOW),
    NAMED(ENOTSOCK),     NAMED(EDESTADDRREQ),  NAMED(EMSGSIZE),
    NAMED(EPROTOTYPE),   NAMED(ENOPROTOOPT),   NAMED(EPROTONOSUPPORT),
    NAMED(ENOTSUP),      NAMED(EOPNOTSUPP),    NAMED(EAFNOSUPPORT),
    NAMED(EADDRINUSE),   NAMED(EADDRNOTAVAIL), NAMED(ENETDOWN),
    NAMED(ENETUNREACH),  NAMED(ENETRESET),     NAMED(ECONNABORTED),
    NAMED(ECONNRESET),   NAMED(ENOBUFS),       NAMED(EISCONN),
    NAMED(ENOTCONN),     NAMED(ETIMEDOUT),     NAMED(ECONNREFUSED),
    NAMED(EHOSTUNREACH), NAMED(EALREADY),      NAMED(EINPROGRESS),
    NAMED(ESTALE),       NAMED(EDQUOT),        NAMED(ECANCELED),
};

static const struct constant FILE_FLAGS[] = {
    NAMED(O_RDONLY), NAMED(O_WRONLY), NAMED(O_RDWR),     NAMED(O_APPEND),   NAMED(O_CREAT),
    NAMED(O_EXCL),   NAMED(O_TRUNC),  NAMED(O_NOFOLLOW), NAMED(O_NONBLOCK), NAMED(F_OK),
    NAMED(R_OK),     NAMED(W_OK),     NAMED(X_OK),
};

static const struct constant SIGNALS[] = {
    NAMED(SIGHUP),  NAMED(SIGINT),  NAMED(SIGKILL),  NAMED(SIGTERM),
    NAMED(SIGCHLD), NAMED(SIGCONT), NAMED(SIGWINCH),
};

static JSValue new_object(JSContext *context, const struct constant *constants, size_t count) {
  JSValue object = JS_NewObject(context);
  for (size_t i = 0; i < count; i++)
    JS_SetPropertyStr(context, object, constants[i].name, JS_NewInt32(context, constants[i].value));
  return object;
}

JSValue new_constants(JSContext *context) {
  JSValue constants = JS_NewObject(context);
  JS_SetPropertyStr(context, constants, "errno", OBJECT_OF(context, ERRORS));
  JS_SetPropertyStr(context, constants, "files", OBJECT_OF(context, FILE_FLAGS));
  JS_SetPropertyStr(context, constants, "signals", OBJECT_OF(context, SIGNALS));
  return constants;
}
