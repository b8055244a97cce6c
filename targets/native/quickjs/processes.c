/* This process, and its children. */
#include "system.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>

enum { MAX_CHILD_FDS = 8 };

/* Splits bytes in which each string ends in NUL. The caller frees the list. */
static char **arg_strings(struct call *call) {
  size_t length, count = 0;
  char *bytes = (char *)arg_span(call, &length);
  if (length > 0 && bytes[length - 1] != '\0')
    throw_range_error(call, "a string does not end in NUL");
  if (call->failed)
    return NULL;
  for (size_t i = 0; i < length; i++)
    count += bytes[i] == '\0';
  char **strings = calloc(count + 1, sizeof *strings);
  if (!strings)
    throw_error(call, "out of memory");
  for (size_t i = 0; strings && i < count; bytes += strlen(bytes) + 1)
    strings[i++] = bytes;
  return strings;
}

static int spawn(const char *path, char **argv, char **environment, const int32_t *fds, int count) {
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  sigset_t all;
  posix_spawn_file_actions_init(&actions);
  posix_spawnattr_init(&attributes);
  /* The child would inherit the signals that this process ignores. */
  sigfillset(&all);
  sigdelset(&all, SIGKILL);
  sigdelset(&all, SIGSTOP);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);

  /* Each is first copied out of the way, since its number may be the place of another. */
  int copies[MAX_CHILD_FDS], error = 0;
  for (int i = 0; i < count; i++) {
    copies[i] = fcntl(fds[i], F_DUPFD_CLOEXEC, count);
    if (!error)
      error = copies[i] < 0 ? errno : posix_spawn_file_actions_adddup2(&actions, copies[i], i);
  }
  pid_t pid = 0;
  if (!error)
    error = posix_spawn(&pid, path, &actions, &attributes, argv, environment);
  for (int i = 0; i < count; i++)
    close(copies[i]);
  posix_spawn_file_actions_destroy(&actions);
  return error ? -error : pid;
}

js_value process_spawn(struct call *call) {
  const char *path = arg_text(call);
  char **argv = arg_strings(call);
  char **environment = arg_strings(call);
  int count = arg_int(call, 0, MAX_CHILD_FDS);
  const int32_t *fds = arg_ints(call, count);
  js_value pid = call->failed ? NULL : new_int(call, spawn(path, argv, environment, fds, count));
  free(argv);
  free(environment);
  return pid;
}

js_value process_wait(struct call *call) {
  pid_t pid = arg_int(call, 1, INT32_MAX);
  int status;
  if (call->failed || waitpid(pid, &status, WNOHANG) <= 0)
    return NULL;
  return new_int(call, WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status));
}

js_value process_kill(struct call *call) {
  pid_t pid = arg_int(call, 1, INT32_MAX);
  int number = arg_int(call, 1, UINT8_MAX);
  return call->failed ? NULL : new_result(call, kill(pid, number));
}

js_value process_exit(struct call *call) {
  int status = arg_int(call, 0, UINT8_MAX);
  if (!call->failed)
    exit(status);
  return NULL;
}

js_value process_id(struct call *call) {
  return new_int(call, getpid());
}

js_value process_user_id(struct call *call) {
  return new_int(call, arg_bool(call) ? geteuid() : getuid());
}

js_value process_umask(struct call *call) {
  mode_t mask = arg_int(call, 0, 0777);
  return call->failed ? NULL : new_int(call, umask(mask));
}

js_value process_working_folder(struct call *call) {
  char path[PATH_MAX];
  return getcwd(path, sizeof path) ? new_string(call, path) : new_int(call, -errno);
}

/* The memory that /proc/PID/cmdline shows. */
static char *title;
static size_t title_size;

void remember_arguments(int argc, char **argv) {
  title = argv[0];
  title_size = argv[argc - 1] + strlen(argv[argc - 1]) - title;
}

js_value process_set_title(struct call *call) {
  const char *text = arg_text(call);
  if (!call->failed)
    strncpy(title, text, title_size);
  return NULL;
}

js_value describe_errno(struct call *call) {
  int number = arg_int(call, 0, INT32_MAX);
  return call->failed ? NULL : new_string(call, strerror(number));
}
