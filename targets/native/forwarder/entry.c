/* The lifetime of the table's entries. One that is closed stays allocated while others point to it.
 */
#include "forwarder.h"

#include <stdlib.h>

struct forwarder forwarder = {.totals.holders = 1};

void *entry_new(enum entry_type type, size_t size, int32_t id) {
  struct entry *entry = calloc(1, size);
  if (entry)
    *entry = (struct entry){.type = type, .id = id, .holders = 1};
  return entry;
}

void *hold(void *entry) {
  if (entry)
    ((struct entry *)entry)->holders++;
  return entry;
}

void release(void *entry) {
  if (entry && --((struct entry *)entry)->holders == 0)
    free(entry);
}

static void close_device(struct device *device) {
  unwatch_device(device);
  forwarder.devices[device->slot] = NULL;
  for (int protocol = 0; protocol < MAX_PROTOCOLS; protocol++) {
    if (forwarder.tun_by_protocol[protocol] == device)
      forwarder.tun_by_protocol[protocol] = NULL;
  }
}

static void close_keys(struct keys *keys) {
  if (keys->peer)
    keys_remove(keys);
  aead_free(keys->cipher);
}

static void close_peer(struct peer *peer) {
  forget_pieces(peer);
  release(peer->sealing_keys);
  peer->sealing_keys = NULL;
  if (!peer->is_link)
    return;
  release(peer->to.socket);
  release(peer->from.socket);
  peer->to.socket = peer->from.socket = NULL;
  if (forwarder.links[peer->port] == peer)
    forwarder.links[peer->port] = NULL;
}

void entry_close(struct entry *entry) {
  entry->is_closed = true;
  if (entry->type == DEVICE)
    close_device((struct device *)entry);
  else if (entry->type == KEYS)
    close_keys((struct keys *)entry);
  else if (entry->type == PEER)
    close_peer((struct peer *)entry);
  else
    flow_remove((struct flow *)entry);
  if (entry->type != KEYS)
    report_last(entry);
  release(entry);
}
