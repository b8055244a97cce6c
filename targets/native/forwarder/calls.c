/* The calls by which the engine fills the table. ../../linux/addon.ts describes them. */
#include "../module.h"
#include "forwarder.h"

#include <string.h>

/* The table holds an entry until the engine closes it, so there is nothing to finalize. */
static const struct handle_kind ENTRY = {.finalize = NULL};

enum { ALLOWS_HEADER_ONLY = 1, ALLOWS_UNITS = 2, CARRIES_ECN = 4 };

static void *arg_entry(struct call *call, enum entry_type type) {
  struct entry *entry = arg_handle(call, &ENTRY);
  if (entry && entry->type != type)
    throw_range_error(call, "expected another kind of entry");
  return call->failed ? NULL : entry;
}

/* A flag, and then the entry or, if the flag is false, anything. */
static void *arg_optional_entry(struct call *call, enum entry_type type) {
  if (arg_bool(call))
    return arg_entry(call, type);
  call->next++;
  return NULL;
}

static struct peer *arg_peer(struct call *call, bool is_link) {
  struct peer *peer = arg_entry(call, PEER);
  if (peer && peer->is_link != is_link)
    throw_range_error(call, "expected another kind of peer");
  return peer;
}

static int32_t arg_id(struct call *call) {
  return arg_int(call, 1, INT32_MAX);
}

static void close_entry(void *entry) {
  lock_table();
  entry_close(entry);
  unlock_table();
}

static js_value handle_for(struct call *call, void *entry) {
  js_value handle = entry ? new_handle(call, &ENTRY, entry) : throw_error(call, "out of memory");
  if (entry && !handle)
    close_entry(entry);
  return handle;
}

js_value forwarder_close(struct call *call) {
  struct entry *entry = arg_closing_handle(call, &ENTRY);
  if (entry)
    close_entry(entry);
  return NULL;
}

js_value forwarder_set_switch(struct call *call) {
  uint32_t mark = arg_int(call, INT32_MIN, INT32_MAX);
  bool relays = arg_bool(call);
  if (call->failed)
    return NULL;
  lock_table();
  forwarder.mark = mark;
  forwarder.relays = relays;
  unlock_table();
  return NULL;
}

/* Gives undefined if the device cannot be watched. Only the engine's thread fills slots. */
static js_value add_device(struct call *call, enum device_kind kind, size_t mtu) {
  int32_t id = arg_id(call);
  int fd = arg_fd(call);
  bool offload = arg_bool(call);
  int slot = 0;
  while (slot < MAX_DEVICES && forwarder.devices[slot])
    slot++;
  struct device *device =
      call->failed || slot == MAX_DEVICES ? NULL : entry_new(DEVICE, sizeof *device, id);
  if (!device)
    return NULL;
  device->kind = kind;
  device->fd = fd;
  device->slot = slot;
  device->offload = offload;
  device->mtu = mtu;

  lock_table();
  bool is_watched = watch_device(device) == 0;
  if (is_watched)
    forwarder.devices[slot] = device;
  else
    release(device);
  unlock_table();
  return is_watched ? handle_for(call, device) : NULL;
}

js_value device_add_socket(struct call *call) {
  return add_device(call, arg_bool(call) ? ETHERNET_SOCKET : UDP_SOCKET, 0);
}

js_value device_add_tun(struct call *call) {
  size_t mtu = arg_int(call, 0, MAX_FRAME_BYTES);
  return add_device(call, TUN, mtu < MAX_PAYLOAD_BYTES ? mtu : MAX_PAYLOAD_BYTES);
}

js_value device_set_reading(struct call *call) {
  struct device *device = arg_entry(call, DEVICE);
  bool is_read = arg_bool(call);
  if (call->failed)
    return NULL;
  int result = 0;
  lock_table();
  if (is_read)
    result = watch_device(device);
  else
    unwatch_device(device);
  unlock_table();
  return new_int(call, result);
}

js_value device_set_flows(struct call *call) {
  struct device *tun = arg_entry(call, DEVICE);
  int outbound_protocol = arg_int(call, 0, MAX_PROTOCOLS - 1);
  int inbound_protocol = arg_int(call, 0, MAX_PROTOCOLS - 1);
  bool is_by_ports = arg_bool(call);
  if (call->failed)
    return NULL;
  if (tun->kind != TUN || !carries_ip(outbound_protocol) || !carries_ip(inbound_protocol))
    return throw_range_error(call, "flows need a TUN device, and protocols that carry IP");
  lock_table();
  tun->outbound_protocol = outbound_protocol;
  tun->is_by_ports = is_by_ports;
  forwarder.tun_by_protocol[inbound_protocol] = tun;
  unlock_table();
  return NULL;
}

js_value keys_add(struct call *call) {
  uint32_t local_index = arg_int(call, INT32_MIN, INT32_MAX);
  uint32_t remote_index = arg_int(call, INT32_MIN, INT32_MAX);
  int32_t lifetime_ms = arg_int(call, 0, INT32_MAX);
  int flags = arg_int(call, 0, ALLOWS_HEADER_ONLY | ALLOWS_UNITS | CARRIES_ECN);
  struct cipher *cipher = arg_new_cipher(call);
  if (call->failed)
    return NULL;
  struct keys *keys = entry_new(KEYS, sizeof *keys, 0);
  if (!keys) {
    aead_free(cipher);
    return throw_error(call, "out of memory");
  }
  keys->cipher = cipher;
  keys->local_index = local_index;
  keys->remote_index = remote_index;
  keys->window.newest = -1;
  keys->expires_at = monotonic_ms() + lifetime_ms;
  keys->allows_header_only = flags & ALLOWS_HEADER_ONLY;
  keys->allows_units = flags & ALLOWS_UNITS;
  keys->carries_ecn = flags & CARRIES_ECN;
  return handle_for(call, keys);
}

js_value keys_assign(struct call *call) {
  struct keys *keys = arg_entry(call, KEYS);
  struct peer *peer = arg_entry(call, PEER);
  if (call->failed || keys->peer)
    return throw_error(call, "the keys have a peer already");
  lock_table();
  keys_insert(keys, peer);
  unlock_table();
  return NULL;
}

js_value keys_reserve(struct call *call) {
  struct keys *keys = arg_entry(call, KEYS);
  uint32_t wanted = arg_int(call, 0, FIRST_OUT_OF_BAND);
  if (call->failed)
    return NULL;
  lock_table();
  uint32_t first = keys->next_counter;
  bool has_enough = first + wanted <= FIRST_OUT_OF_BAND;
  if (has_enough)
    keys->next_counter += wanted;
  unlock_table();
  return new_int(call, has_enough ? (int32_t)first : -1);
}

js_value keys_accept(struct call *call) {
  struct keys *keys = arg_entry(call, KEYS);
  int length = arg_int(call, 0, MAX_BATCH);
  int32_t *counters = arg_ints(call, length);
  if (call->failed)
    return NULL;
  lock_table();
  for (int i = 0; i < length; i++) {
    if (!accept_counter(keys, counters[i]))
      counters[i] = -1;
  }
  unlock_table();
  return NULL;
}

js_value peer_add_link(struct call *call) {
  int32_t id = arg_id(call);
  int port = arg_int(call, 0, MAX_PORTS - 1);
  struct peer *link = call->failed ? NULL : entry_new(PEER, sizeof *link, id);
  if (link) {
    link->is_link = true;
    link->port = port;
    lock_table();
    forwarder.links[port] = link;
    unlock_table();
  }
  return handle_for(call, link);
}

js_value peer_add_session(struct call *call) {
  int32_t id = arg_id(call);
  return call->failed ? NULL : handle_for(call, entry_new(PEER, sizeof(struct peer), id));
}

js_value peer_seal_with(struct call *call) {
  struct peer *peer = arg_entry(call, PEER);
  struct keys *keys = arg_optional_entry(call, KEYS);
  if (call->failed || (keys && keys->peer != peer))
    return throw_error(call, "the keys are not this peer's");
  lock_table();
  release(peer->sealing_keys);
  peer->sealing_keys = hold(keys);
  unlock_table();
  return NULL;
}

js_value peer_allow_units(struct call *call) {
  struct peer *peer = arg_entry(call, PEER);
  size_t bytes = arg_int(call, 0, MAX_IP_BYTES);
  int32_t lifetime_ms = arg_int(call, 0, INT32_MAX);
  if (call->failed)
    return NULL;
  lock_table();
  peer->unit_bytes = bytes;
  peer->units_end_at = forwarder.now + lifetime_ms;
  unlock_table();
  return NULL;
}

js_value peer_sent(struct call *call) {
  const struct peer *peer = arg_entry(call, PEER);
  if (call->failed)
    return NULL;
  lock_table();
  uint32_t sent = peer->all_sent;
  unlock_table();
  return new_int(call, sent);
}

js_value link_configure(struct call *call) {
  struct peer *link = arg_peer(call, true);
  size_t mtu = arg_int(call, 0, MAX_FRAME_BYTES);
  bool is_shortcut = arg_bool(call);
  if (call->failed)
    return NULL;
  lock_table();
  link->mtu = mtu;
  link->is_shortcut = is_shortcut;
  unlock_table();
  return NULL;
}

js_value link_set_address(struct call *call) {
  struct peer *link = arg_peer(call, true);
  bool is_for_sending = arg_bool(call);
  struct device *socket = arg_optional_entry(call, DEVICE);
  const struct endpoints *endpoints = arg_endpoints(call);
  if (call->failed || (socket && socket->kind == TUN))
    return throw_range_error(call, "expected a socket");
  struct socket_address *address = is_for_sending ? &link->to : &link->from;
  lock_table();
  release(address->socket);
  *address = (struct socket_address){hold(socket), *endpoints};
  if (is_for_sending)
    link->sends_until_gso_retry = 0;
  unlock_table();
  return NULL;
}

js_value session_set_path(struct call *call) {
  struct peer *session = arg_peer(call, false);
  int port = arg_int(call, 0, MAX_PORTS - 1);
  size_t length = arg_int(call, SWITCH_FIXED_BYTES, MAX_SWITCH_BYTES);
  const uint8_t *header = arg_bytes(call, length);
  if (call->failed || switch_header_length(header) != length)
    return throw_range_error(call, "expected a switch header");
  lock_table();
  session->port = port;
  memcpy(session->path, header, length);
  unlock_table();
  return NULL;
}

/* Only the engine's thread changes the flows, so it may look them up without the lock. */
js_value flow_add(struct call *call) {
  int32_t id = arg_id(call);
  struct device *tun = arg_entry(call, DEVICE);
  struct peer *peer = arg_entry(call, PEER);
  bool is_inbound = arg_bool(call);
  struct batch sample;
  arg_batch(call, &sample);
  if (call->failed || !carries_ip(tun->outbound_protocol))
    return throw_range_error(call, "the device takes no flows");

  struct flow_key key;
  struct iovec packet = sample.packets[0];
  if (!read_flow_key(&key, tun, is_inbound ? peer : NULL, packet.iov_base, packet.iov_len) ||
      flow_by_key(&key))
    return NULL;
  struct flow *flow = entry_new(FLOW, sizeof *flow, id);
  if (!flow)
    return NULL;
  memcpy(&flow->key, &key, sizeof key);
  flow->peer = peer;
  lock_table();
  raise_barrier(&flow->barrier);
  flow_insert(flow);
  unlock_table();
  return handle_for(call, flow);
}
