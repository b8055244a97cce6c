/* Traffic keys. Their nonces and their replay window live here alone, and the engine uses them too.
 */
#include "forwarder.h"

/* This node draws the indexes at random, so they need no hashing. */
enum { BUCKETS = 1024 };
enum { WORDS = sizeof((struct replay_window *)0)->ring / sizeof(uint32_t) };
/* One word of the ring is always being reused (RFC 6479). */
enum { WINDOW = (WORDS - 1) * 32 };
/* More than the frames that one packet can turn into, so that they need not ask one by one. */
enum { SPARE_COUNTERS = 1 << 17 };

static struct keys *buckets[BUCKETS];

void keys_insert(struct keys *keys, struct peer *peer) {
  struct keys **bucket = &buckets[keys->local_index % BUCKETS];
  keys->peer = hold(peer);
  keys->next = *bucket;
  *bucket = keys;
}

void keys_remove(struct keys *keys) {
  struct keys **link = &buckets[keys->local_index % BUCKETS];
  while (*link != keys)
    link = &(*link)->next;
  *link = keys->next;
  release(keys->peer);
  keys->peer = NULL;
}

static bool is_usable(const struct keys *keys) {
  return is_open(keys) && is_open(keys->peer) && forwarder.now <= keys->expires_at;
}

struct keys *keys_of(const uint8_t *frame, size_t length, bool is_link) {
  if (length < DATA_HEADER_BYTES)
    return NULL;
  bool is_header_only = is_link && frame[0] >= FRAME_HEADER_ONLY;
  if (frame[0] != FRAME_DATA && frame[0] != FRAME_PIECE && !is_header_only)
    return NULL;
  uint32_t index = get32(frame + FRAME_INDEX);
  struct keys *keys = buckets[index % BUCKETS];
  while (keys && (keys->local_index != index || keys->peer->is_link != is_link))
    keys = keys->next;
  return is_usable(keys) ? keys : NULL;
}

bool can_seal(const struct peer *peer) {
  const struct keys *keys = peer->sealing_keys;
  return is_usable(keys) && keys->next_counter < FIRST_OUT_OF_BAND - SPARE_COUNTERS;
}

static void advance_window(struct replay_window *window, int32_t counter) {
  int32_t word = counter >> 5;
  int32_t stale = (window->newest >> 5) + 1;
  if (stale < word - WORDS + 1)
    stale = word - WORDS + 1;
  for (; stale <= word; stale++)
    window->ring[stale % WORDS] = 0;
  window->newest = counter;
}

bool accept_counter(struct keys *keys, int32_t counter) {
  struct replay_window *window = &keys->window;
  if (counter < 0 || counter >= FIRST_OUT_OF_BAND || window->newest - counter > WINDOW)
    return false;
  /* A gap goes in the next report, but is no cause for one. */
  if (counter > window->newest + 1 && keys->peer)
    keys->peer->entry.counts[PEER_MISSED] += counter - window->newest - 1;
  if (counter > window->newest)
    advance_window(window, counter);
  uint32_t *word = &window->ring[(counter >> 5) % WORDS];
  uint32_t bit = 1u << (counter & 31);
  bool is_new = !(*word & bit);
  *word |= bit;
  return is_new;
}

bool seal_frame(struct keys *keys, uint8_t *frame, size_t length, size_t header_bytes) {
  uint32_t counter = keys->next_counter++;
  frame[0] = header_bytes ? FRAME_HEADER_ONLY | header_bytes : FRAME_DATA;
  put32(frame + FRAME_INDEX, keys->remote_index);
  put32(frame + FRAME_COUNTER, counter);
  size_t sealed = header_bytes ? header_bytes : length - SEAL_BYTES;
  return aead_seal(keys->cipher, counter, frame + DATA_HEADER_BYTES, sealed,
                   frame + length - TAG_BYTES);
}

bool open_frame(struct keys *keys, uint8_t *frame, size_t length) {
  bool is_header_only = frame[0] >= FRAME_HEADER_ONLY;
  size_t header_bytes = is_header_only ? frame[0] - FRAME_HEADER_ONLY : 0;
  if (length < SEAL_BYTES + header_bytes)
    return false;
  uint8_t *plain = frame + DATA_HEADER_BYTES;
  uint8_t *tag = frame + length - TAG_BYTES;
  uint32_t counter = get32(frame + FRAME_COUNTER);
  if (!is_header_only)
    return aead_open(keys->cipher, counter, plain, tag - plain, tag);
  /* Anyone can add bytes to a frame and call it header-only, so the plaintext must call for that.
   */
  return keys->allows_header_only && header_bytes > 0 &&
         aead_open(keys->cipher, counter, plain, header_bytes, tag) &&
         relayed_header_bytes(plain, tag - plain) == header_bytes;
}
