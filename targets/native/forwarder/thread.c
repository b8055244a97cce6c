/* The forwarder's thread: it waits for the devices, and serves each a little at a time. */
#include "../host.h"
#include "forwarder.h"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/prctl.h>

/* One turn at a TUN device ends after so much, so that answers and other devices need not wait. */
enum { TUN_BUDGET_FRAMES = 64, TUN_BUDGET_BYTES = 32 * 1024 };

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

static void serve_tun(struct device *tun) {
  size_t bytes = 0;
  for (int frames = 0; frames < TUN_BUDGET_FRAMES && bytes < TUN_BUDGET_BYTES; frames++) {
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
  for (int i = 0; i < receiver.count; i++)
    serve_message(socket, &receiver.messages[i]);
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

static void *run(void *unused) {
  SYSCALL(prctl, PR_SET_NAME, "weft-forwarder");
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
