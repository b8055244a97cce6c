/*
 * Events for the engine, in order. The thread fills one buffer while the engine empties the other
 * without the lock. Each starts from its beginning, so only a backlog makes more of it resident.
 */
#include "../host.h"
#include "forwarder.h"

#include <string.h>
#include <sys/eventfd.h>

enum { BARRIER_MS = 100 };
/* For each source. A probe that waited behind hundreds would cost its link. */
enum { SLOW_CPU_HANDSHAKES = 16 };

struct buffer {
  size_t length;
  _Alignas(struct queued) uint8_t bytes[MAX_BACKLOG_BYTES];
};

static struct buffer buffers[2];
/* Counts the swaps. Its lowest bit picks the buffer that is being filled. */
static uint32_t filling;
static uint64_t events_queued, events_done;
static int event_fd;
static bool is_signalled;

/* The engine's own. */
static size_t cursor;
static uint64_t events_popped;

int queue_open(void) {
  return event_fd = SYSCALL(eventfd2, 0, EFD_NONBLOCK | EFD_CLOEXEC);
}

static size_t size_for(size_t length) {
  size_t alignment = _Alignof(struct queued);
  return (sizeof(struct queued) + length + alignment - 1) / alignment * alignment;
}

static void renew_share(struct share *share) {
  if (share->filling != filling)
    *share = (struct share){.filling = filling};
}

bool admit_handshake(struct share *share) {
  renew_share(share);
  return !IS_SLOW_CPU || share->handshakes++ < SLOW_CPU_HANDSHAKES;
}

/* A source may hold no more than is still free, so each flood leaves room for the next source. */
static bool take_share(struct share *share, size_t size, size_t room) {
  renew_share(share);
  if (share->bytes + size > room)
    return false;
  share->bytes += size;
  return true;
}

struct queued *enqueue(struct share *share, const struct event *event, const uint8_t *bytes,
                       size_t length) {
  struct buffer *buffer = &buffers[filling & 1];
  size_t size = size_for(length), room = BACKLOG_BYTES - buffer->length;
  if (size > room || (share && !take_share(share, size, room)))
    return NULL;
  struct queued *queued = (struct queued *)(buffer->bytes + buffer->length);
  queued->event = *event;
  queued->length = length;
  memcpy(queued->bytes, bytes, length);
  buffer->length += size;
  events_queued++;
  return queued;
}

void wake_engine(void) {
  if (is_signalled || buffers[filling & 1].length == 0)
    return;
  uint64_t one = 1;
  is_signalled = SYSCALL(write, event_fd, &one, sizeof one) > 0;
}

/* It waits for the next event too, which is the packet in hand. */
void raise_barrier(struct barrier *barrier) {
  *barrier = (struct barrier){events_queued + 1, forwarder.now + BARRIER_MS};
}

bool is_held_back(struct barrier *barrier) {
  bool is_waiting = events_done < barrier->events && events_done < events_queued;
  if (!is_waiting || forwarder.now >= barrier->opens_at)
    return false;
  barrier->events = events_queued + 1;
  return true;
}

const struct queued *queue_peek(void) {
  const struct buffer *buffer = &buffers[~filling & 1];
  return cursor < buffer->length ? (const struct queued *)(buffer->bytes + cursor) : NULL;
}

void queue_pop(void) {
  cursor += size_for(queue_peek()->length);
  events_popped++;
}

void queue_refill(void) {
  events_done = events_popped;
  if (queue_peek())
    return;
  buffers[~filling & 1].length = cursor = 0;
  if (buffers[filling & 1].length > 0) {
    wake_engine();
    filling++;
  } else if (is_signalled) {
    uint64_t signals;
    SYSCALL(read, event_fd, &signals, sizeof signals);
    is_signalled = false;
  }
}
