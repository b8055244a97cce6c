/* Files and folders. */
#include "system.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { STAT_FIELDS = 9 };

static mode_t arg_mode(struct call *call) {
  return arg_int(call, 0, INT32_MAX);
}

static uint32_t arg_id(struct call *call) {
  return arg_int(call, INT32_MIN, INT32_MAX);
}

js_value file_open(struct call *call) {
  const char *path = arg_text(call);
  int flags = arg_int(call, 0, INT32_MAX);
  mode_t mode = arg_mode(call);
  return call->failed ? NULL : new_result(call, open(path, flags | O_CLOEXEC, mode));
}

js_value file_close(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL : new_result(call, close(fd));
}

js_value file_read(struct call *call) {
  int fd = arg_fd(call);
  size_t length;
  uint8_t *bytes = arg_span(call, &length);
  return call->failed ? NULL : new_result(call, read(fd, bytes, length));
}

js_value file_read_at(struct call *call) {
  int fd = arg_fd(call);
  size_t length;
  uint8_t *bytes = arg_span(call, &length);
  off_t position = arg_int(call, 0, INT32_MAX);
  return call->failed ? NULL : new_result(call, pread(fd, bytes, length, position));
}

js_value file_write(struct call *call) {
  int fd = arg_fd(call);
  size_t length;
  uint8_t *bytes = arg_span(call, &length);
  return call->failed ? NULL : new_result(call, write(fd, bytes, length));
}

js_value file_sync(struct call *call) {
  int fd = arg_fd(call);
  return call->failed ? NULL : new_result(call, fsync(fd));
}

js_value file_truncate(struct call *call) {
  int fd = arg_fd(call);
  off_t length = arg_int(call, 0, INT32_MAX);
  return call->failed ? NULL : new_result(call, ftruncate(fd, length));
}

js_value file_change_mode(struct call *call) {
  int fd = arg_fd(call);
  mode_t mode = arg_mode(call);
  return call->failed ? NULL : new_result(call, fchmod(fd, mode));
}

js_value file_change_owner(struct call *call) {
  int fd = arg_fd(call);
  uid_t uid = arg_id(call);
  gid_t gid = arg_id(call);
  return call->failed ? NULL : new_result(call, fchown(fd, uid, gid));
}

js_value path_change_mode(struct call *call) {
  const char *path = arg_text(call);
  mode_t mode = arg_mode(call);
  return call->failed ? NULL : new_result(call, chmod(path, mode));
}

js_value path_change_owner(struct call *call) {
  const char *path = arg_text(call);
  uid_t uid = arg_id(call);
  gid_t gid = arg_id(call);
  return call->failed ? NULL : new_result(call, chown(path, uid, gid));
}

js_value path_access(struct call *call) {
  const char *path = arg_text(call);
  mode_t mode = arg_mode(call);
  return call->failed ? NULL : new_result(call, access(path, mode));
}

js_value path_link(struct call *call) {
  const char *from = arg_text(call);
  const char *to = arg_text(call);
  return call->failed ? NULL : new_result(call, link(from, to));
}

js_value path_symlink(struct call *call) {
  const char *from = arg_text(call);
  const char *to = arg_text(call);
  return call->failed ? NULL : new_result(call, symlink(from, to));
}

js_value path_rename(struct call *call) {
  const char *from = arg_text(call);
  const char *to = arg_text(call);
  return call->failed ? NULL : new_result(call, rename(from, to));
}

js_value path_remove(struct call *call) {
  const char *path = arg_text(call);
  bool is_folder = arg_bool(call);
  return call->failed ? NULL : new_result(call, is_folder ? rmdir(path) : unlink(path));
}

js_value path_make_folder(struct call *call) {
  const char *path = arg_text(call);
  mode_t mode = arg_mode(call);
  return call->failed ? NULL : new_result(call, mkdir(path, mode));
}

static double milliseconds_of(struct timespec time) {
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

/* ../../quickjs/library/fs.ts reads the fields in this order. */
static js_value give_stats(struct call *call, int result, const struct stat *stats, double *into) {
  if (result == 0) {
    double fields[STAT_FIELDS] = {
        stats->st_dev,
        stats->st_ino,
        stats->st_mode,
        stats->st_nlink,
        stats->st_uid,
        stats->st_gid,
        stats->st_size,
        milliseconds_of(stats->st_mtim),
        milliseconds_of(stats->st_ctim),
    };
    memcpy(into, fields, sizeof fields);
  }
  return new_result(call, result);
}

js_value file_stat(struct call *call) {
  int fd = arg_fd(call);
  double *into = arg_doubles(call, STAT_FIELDS);
  struct stat stats;
  return call->failed ? NULL : give_stats(call, fstat(fd, &stats), &stats, into);
}

js_value path_stat(struct call *call) {
  const char *path = arg_text(call);
  bool follows_link = arg_bool(call);
  double *into = arg_doubles(call, STAT_FIELDS);
  if (call->failed)
    return NULL;
  struct stat stats;
  return give_stats(call, follows_link ? stat(path, &stats) : lstat(path, &stats), &stats, into);
}

js_value path_read_folder(struct call *call) {
  const char *path = arg_text(call);
  if (call->failed)
    return NULL;
  DIR *folder = opendir(path);
  if (!folder)
    return new_int(call, -errno);

  JSContext *context = context_of(call);
  JSValue names = JS_NewArray(context);
  struct dirent *entry;
  for (uint32_t i = 0; errno = 0, entry = readdir(folder); i++) {
    JSValue name = decode_utf8(context, entry->d_name, strlen(entry->d_name));
    JS_SetPropertyUint32(context, names, i, name);
  }
  int error = errno;
  closedir(folder);
  js_value result = new_value(call, names);
  return error ? new_int(call, -error) : result;
}

js_value path_read_link(struct call *call) {
  const char *path = arg_text(call);
  if (call->failed)
    return NULL;
  char target[PATH_MAX + 1] = {0};
  return readlink(path, target, PATH_MAX) < 0 ? new_int(call, -errno) : new_string(call, target);
}

js_value path_resolve(struct call *call) {
  const char *path = arg_text(call);
  if (call->failed)
    return NULL;
  char resolved[PATH_MAX];
  return realpath(path, resolved) ? new_string(call, resolved) : new_int(call, -errno);
}
