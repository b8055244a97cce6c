/* What an engine may lack: execv(3), as Node does before 22.15, and giving freed memory back. */
#include "host.h"
#include "module.h"

#include <fcntl.h>

js_value process_replace(struct call *call) {
  struct batch arguments;
  arg_batch(call, &arguments);
  if (call->failed)
    return NULL;

  char *argv[MAX_BATCH + 1];
  for (int i = 0; i < arguments.count; i++) {
    size_t length = arguments.packets[i].iov_len;
    argv[i] = arguments.packets[i].iov_base;
    if (length == 0 || argv[i][length - 1] != '\0')
      return throw_range_error(call, "an argument does not end in NUL");
  }
  argv[arguments.count] = NULL;

  /* Node marks even the standard descriptors as close-on-exec. */
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
    SYSCALL(fcntl, fd, F_SETFD, 0);
  return new_int(call, with_errno(execv(argv[0], argv)));
}

/* glibc keeps what was freed, and in an arena for each thread. musl lacks these: they are NULL. */
enum { M_MXFAST = 1, M_TRIM_THRESHOLD = -1, M_ARENA_MAX = -8 };
enum { SPARE_BYTES = 256 * 1024 };
int mallopt(int parameter, int value) __attribute__((weak));
int malloc_trim(size_t spare_bytes) __attribute__((weak));

js_value memory_trim(struct call *call) {
  (void)call;
  if (mallopt) {
    mallopt(M_ARENA_MAX, 1);
    /*
     * V8's compiler leaves megabytes free at the end of each thread's arena. Only free() gives
     * those back: if they pass this threshold, and no block in a fast bin stands in the way.
     */
    mallopt(M_MXFAST, 0);
    mallopt(M_TRIM_THRESHOLD, SPARE_BYTES);
  }
  if (malloc_trim)
    malloc_trim(0);
  return NULL;
}
