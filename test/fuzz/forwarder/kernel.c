/* The system calls, the thread and the memory that stand_ins.h diverts. */
#include "harness.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

enum { EVENT_FD = 3, EPOLL_FD = 4, MAX_SYSCALL_ARGS = 5 };

int64_t clock_ms = 1000;
int live_allocations;
bool is_engine_signalled;
void *(*forwarder_thread)(void *);

static struct {
  bool is_watched;
  struct epoll_event event;
} watches[DEVICES];

void *fake_calloc(size_t count, size_t size) {
  if (strikes(FAULT_ALLOCATION))
    return NULL;
  live_allocations++;
  return calloc(count, size);
}

void fake_free(void *memory) {
  if (memory)
    live_allocations--;
  free(memory);
}

int fake_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                        void *argument) {
  (void)thread;
  (void)attributes;
  (void)argument;
  forwarder_thread = run;
  return 0;
}

/* A mutex starts as zeros, and its first byte tells here whether it is locked. */
int fake_mutex_lock(pthread_mutex_t *mutex) {
  bool *is_locked = (bool *)mutex;
  REQUIRE(!*is_locked, "the lock is not held while waiting, or while JavaScript runs");
  *is_locked = true;
  return 0;
}

int fake_mutex_unlock(pthread_mutex_t *mutex) {
  bool *is_locked = (bool *)mutex;
  REQUIRE(*is_locked, "only a held lock is released");
  *is_locked = false;
  return 0;
}

static int open_device(long fd) {
  long slot = fd - FIRST_DEVICE_FD;
  REQUIRE(slot >= 0 && slot < DEVICES && is_live(&model.devices[slot].entry),
          "a closed device is never used");
  return slot;
}

static long change_watch(int operation, long fd, const struct epoll_event *event) {
  int slot = fd - FIRST_DEVICE_FD;
  if (operation == EPOLL_CTL_ADD) {
    REQUIRE(!watches[slot].is_watched, "a closed device is no longer watched");
    if (strikes(FAULT_WATCH))
      return -ENOSPC;
    watches[slot].event = *event;
  }
  watches[slot].is_watched = operation == EPOLL_CTL_ADD;
  return 0;
}

static int list_ready(struct epoll_event *events) {
  int ready = 0;
  for (int slot = 0; slot < DEVICES; slot++) {
    if (watches[slot].is_watched && is_readable(slot))
      events[ready++] = watches[slot].event;
  }
  return ready;
}

static long wait_for_devices(struct epoll_event *events, int timeout_ms) {
  int64_t deadline = timeout_ms < 0 ? INT64_MAX : clock_ms + timeout_ms;
  int ready;
  while ((ready = list_ready(events)) == 0 && clock_ms < deadline)
    run_operations();
  /* The engine may take the lock first, and close a device that is in the list. */
  if (strikes(FAULT_LATE_WAKE))
    change_table();
  return ready;
}

static long dispatch(long number, const long *args) {
  switch (number) {
  case SYS_eventfd2:
    return EVENT_FD;
  case SYS_epoll_create1:
    return EPOLL_FD;
  case SYS_prctl:
  case SYS_madvise:
  case SYS_sched_yield:
  case SYS_setpriority:
    return 0;
  case SYS_getpriority:
    return 20;
  case SYS_read:
  case SYS_write:
    REQUIRE(args[0] == EVENT_FD, "plain reads and writes are for the engine's signal");
    is_engine_signalled = number == SYS_write;
    return sizeof(uint64_t);
  case SYS_epoll_ctl:
    return change_watch(args[1], args[2], (void *)args[3]);
  case SYS_epoll_pwait:
    return wait_for_devices((void *)args[1], args[3]);
  case SYS_recvmmsg:
    return receive_datagrams(open_device(args[0]), (void *)args[1], args[2]);
  case SYS_sendmmsg:
    return send_messages(open_device(args[0]), (void *)args[1], args[2]);
  case SYS_readv:
    return read_tun(open_device(args[0]), (void *)args[1]);
  case SYS_writev:
    return write_tun(open_device(args[0]), (void *)args[1], args[2]);
  default:
    fail("the harness knows every system call of the forwarder");
  }
}

long fake_syscall(long number, ...) {
  long args[MAX_SYSCALL_ARGS];
  va_list list;
  va_start(list, number);
  for (int i = 0; i < MAX_SYSCALL_ARGS; i++)
    args[i] = va_arg(list, long);
  va_end(list);
  long result = dispatch(number, args);
  if (result >= 0)
    return result;
  errno = -result;
  return -1;
}
