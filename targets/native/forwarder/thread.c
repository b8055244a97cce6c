/* The forwarder's thread: it waits for the devices, and serves each a little at a time. */
#include "../host.h"
#include "forwarder.h"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* One turn at a TUN device ends after so much, so that answers and other devices need not wait. */
enum { TUN_BUDGET_BYTES = 240 * 1024 };
/* After so many single packets, other programs get a turn. */
enum { MAX_BURST = 64 };
/* Every program's traffic waits for this thread, so it goes ahead of them where it is allowed to.
 */
enum { NICENESS_BELOW_PROCESS = 5 };

static int epoll_fd;
static struct receiver receiver;
static struct tun_input input;

/* Whoever waits for the table holds the turnstile, so a busy thread cannot keep the engine out. */
static pthread_mutex_t turnstile = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t table = PTHREAD_MUTEX_INITIALIZER;

void lock_table(void) {
  pthread_mutex_lock(&turnstile);
  pthread_mutex_lock(&table);
  pthread_mutex_unlock(&turnstile);
  forwarder.now = monotonic_ms();
}

void unlock_table(void) {
  wake_engine();
  pthread_mutex_unlock(&table);
}

/* An event names a slot, not a device, since that may be closed before the thread gets the lock. */
int watch_device(struct device *device) {
  struct epoll_event event = {.events = EPOLLIN, .data.u32 = device->slot};
  return SYSCALL(epoll_ctl, epoll_fd, EPOLL_CTL_ADD, device->fd, &event);
}

void unwatch_device(struct device *device) {
  SYSCALL(epoll_ctl, epoll_fd, EPOLL_CTL_DEL, device->fd, NULL);
}

/* A UDP socket reports an error once, and then keeps working. Any other device has broken. */
static void check_read(struct device *device, long result) {
  if (result >= 0 || result == -EAGAIN || result == -EINTR)
    return;
  if (device->kind == UDP_SOCKET) {
    count(device, DEVICE_DROPPED, 1);
    return;
  }
  unwatch_device(device);
  count(device, DEVICE_ERRNO, -result);
  report(&device->entry);
}

/*
 * UDP has no flow control, and a program's socket holds some 250 short datagrams by default. If the
 * thread went on through a backlog, the program that it has just woken would lose most of it.
 */
static void give_way(void) {
  flush_frames();
  flush_tun();
  forwarder.udp_burst = 0;
  unlock_table();
  SYSCALL(sched_yield, 0);
  lock_table();
}

static void serve_tun(struct device *tun) {
  size_t bytes = 0;
  int frames = 0;
  for (; frames < MAX_BURST && bytes < TUN_BUDGET_BYTES; frames++) {
    long result = read_frame(&input, tun->fd, tun->offload);
    check_read(tun, result);
    if (result <= 0)
      break;
    if (input.length > 0)
      forward_from_tun(tun, &input);
    else
      count(tun, DEVICE_DROPPED, 1);
    bytes += result;
  }
  flush_frames();
  if (frames == MAX_BURST)
    give_way();
}

static void serve_message(struct device *socket, const struct message *message) {
  if (!message->bytes) {
    count(socket, DEVICE_DROPPED, 1);
    return;
  }
  size_t offset = 0;
  do {
    size_t length = datagram_length(message, offset);
    if (length <= MAX_FRAME_BYTES)
      forward_datagram(socket, message, message->bytes + offset, length);
    else
      count(socket, DEVICE_DROPPED, 1);
    offset += length;
  } while (offset < message->length);
}

static void serve_socket(struct device *socket) {
  check_read(socket, receive_messages(&receiver, socket->fd));
  hold(socket);
  for (int i = 0; i < receiver.count && is_open(socket); i++) {
    serve_message(socket, &receiver.messages[i]);
    if (forwarder.udp_burst >= MAX_BURST)
      give_way();
  }
  release(socket);
  flush_frames();
  flush_tun();
  release_messages(&receiver);
}

/* Returns how long the thread may then sleep. */
static int serve(const struct epoll_event *event) {
  lock_table();
  struct device *device = event ? forwarder.devices[event->data.u32] : NULL;
  if (device && device->kind == TUN)
    serve_tun(device);
  else if (device)
    serve_socket(device);
  report_due(false);
  int timeout_ms = next_report_in();
  unlock_table();
  return timeout_ms;
}

/* Linux keeps a niceness for each thread, and the system call gives it as 20 less itself. */
static void raise_priority(void) {
  long result = SYSCALL(getpriority, PRIO_PROCESS, 0);
  if (result > 0)
    SYSCALL(setpriority, PRIO_PROCESS, 0, 20 - result - NICENESS_BELOW_PROCESS);
}

static void *run(void *unused) {
  SYSCALL(prctl, PR_SET_NAME, "weft-forwarder");
  raise_priority();
  for (int timeout_ms = -1;;) {
    struct epoll_event events[MAX_DEVICES];
    int ready = SYSCALL(epoll_pwait, epoll_fd, events, MAX_DEVICES, timeout_ms, NULL);
    if (ready <= 0)
      timeout_ms = serve(NULL);
    for (int i = 0; i < ready; i++)
      timeout_ms = serve(&events[i]);
  }
  return unused;
}

int thread_start(void) {
  epoll_fd = SYSCALL(epoll_create1, EPOLL_CLOEXEC);
  pthread_t thread;
  return epoll_fd < 0 ? epoll_fd : -pthread_create(&thread, NULL, run, NULL);
}
