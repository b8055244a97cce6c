/* What the event loop waits for: descriptors, signals and promise jobs. */
#include "heap.h"
#include "pages.h"
#include "system.h"

#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/socket.h>

enum { MAX_EVENTS = 64, MAX_WAITED = 2 };

static int epoll_fd(void) {
  static int fd = -1;
  if (fd < 0)
    fd = epoll_create1(EPOLL_CLOEXEC);
  return fd;
}

js_value poll_set(struct call *call) {
  int fd = arg_fd(call);
  bool is_known = arg_bool(call);
  struct epoll_event event = {.events = arg_int(call, 0, EPOLLIN | EPOLLOUT), .data.fd = fd};
  if (call->failed)
    return NULL;
  int operation = event.events == 0 ? EPOLL_CTL_DEL : is_known ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
  return new_result(call, epoll_ctl(epoll_fd(), operation, fd, &event));
}

js_value poll_wait(struct call *call) {
  int32_t *rows = arg_ints(call, 2 * MAX_EVENTS);
  int timeout_ms = arg_int(call, -1, INT32_MAX);
  if (call->failed)
    return NULL;
  collect_sooner(JS_GetRuntime(context_of(call)));
  struct epoll_event events[MAX_EVENTS];
  int count = with_errno(epoll_wait(epoll_fd(), events, MAX_EVENTS, timeout_ms));
  for (int i = 0; i < count; i++) {
    bool has_failed = events[i].events & (EPOLLERR | EPOLLHUP);
    rows[2 * i] = events[i].data.fd;
    rows[2 * i + 1] = has_failed ? EPOLLIN | EPOLLOUT : events[i].events;
  }
  return new_int(call, count);
}

js_value wait_readable(struct call *call) {
  int timeout_ms = arg_int(call, 0, INT32_MAX);
  struct pollfd fds[MAX_WAITED];
  for (int i = 0; i < MAX_WAITED; i++)
    fds[i] = (struct pollfd){.fd = arg_int(call, -1, INT32_MAX), .events = POLLIN};
  if (call->failed)
    return NULL;
  int ready = 0;
  for (int i = poll(fds, MAX_WAITED, timeout_ms) > 0 ? 0 : MAX_WAITED; i < MAX_WAITED; i++)
    ready |= (fds[i].revents != 0) << i;
  return new_int(call, ready);
}

static int signal_fd;

static void forward_signal(int number) {
  int saved_errno = errno;
  uint8_t byte = number;
  send(signal_fd, &byte, 1, MSG_DONTWAIT);
  errno = saved_errno;
}

js_value catch_signal(struct call *call) {
  int number = arg_int(call, 1, UINT8_MAX);
  int fd = arg_fd(call);
  if (call->failed)
    return NULL;
  signal_fd = fd;
  struct sigaction action = {.sa_handler = forward_signal, .sa_flags = SA_RESTART};
  return new_result(call, sigaction(number, &action, NULL));
}

/* A job that throws ends this call with its exception. */
js_value run_jobs(struct call *call) {
  JSContext *context = context_of(call);
  while (JS_ExecutePendingJob(JS_GetRuntime(context), &(JSContext *){NULL}) > 0)
    continue;
  return NULL;
}

js_value collect_garbage(struct call *call) {
  JS_RunGC(JS_GetRuntime(context_of(call)));
  release_spare_pages();
  return NULL;
}
