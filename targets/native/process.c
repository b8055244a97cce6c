/* execv(3), which Node lacks before 22.15. */
#include "host.h"
#include "module.h"

#include <fcntl.h>

js_value process_replace(struct call *call) {
  struct batch words;
  arg_batch(call, &words);
  if (call->failed)
    return NULL;

  char *argv[MAX_BATCH + 1];
  for (int i = 0; i < words.count; i++) {
    size_t length = words.packets[i].iov_len;
    argv[i] = words.packets[i].iov_base;
    if (length == 0 || argv[i][length - 1] != '\0')
      return throw_range_error(call, "an argument does not end in NUL");
  }
  argv[words.count] = NULL;

  /* Node marks even these as close-on-exec. */
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
    SYSCALL(fcntl, fd, F_SETFD, 0);
  return new_int(call, with_errno(execv(argv[0], argv)));
}
