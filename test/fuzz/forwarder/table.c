/* Adds and closes entries as the engine does, and keeps the model in step. */
#include "harness.h"

enum { KEY_LIFETIME_MS = 180000, ALL_KEY_FLAGS = 7, USUAL_MTU = 1472 };

struct model model;

/* Some have short labels, and some long. */
int port_of_link(int link) {
  static const int PORTS[LINKS] = {0, 1, LONG_LABEL, MAX_PORTS - 1};
  return PORTS[link];
}

/* The remote port tells the links apart. */
struct endpoints endpoints_of_link(int link) {
  static const sa_family_t FAMILIES[LINKS] = {AF_INET, AF_PACKET, AF_INET6, AF_INET6};
  struct endpoints endpoints;
  memset(&endpoints, 0, sizeof endpoints);
  endpoints.remote.any.sa_family = FAMILIES[link];
  endpoints.remote.v4.sin_port = link;
  if (FAMILIES[link] != AF_PACKET)
    endpoints.local.any.sa_family = FAMILIES[link];
  if (link == LINKS - 1) {
    put16(endpoints.local.v6.sin6_addr.s6_addr, 0xfe80);
    endpoints.local.v6.sin6_scope_id = 2;
  }
  return endpoints;
}

/* Mostly one of a few, so that operations meet. */
int take_peer(void) {
  static const int USUAL[] = {0, LINKS, 1};
  size_t choice = take_bits(2);
  return choice < LENGTH_OF(USUAL) ? USUAL[choice] : (int)take_bits(4);
}

static void close_entry(struct modelled *entry) {
  while (is_live(entry))
    CALL(forwarder_close, &entry->handle);
}

static int32_t reuse_slot(struct modelled *entry) {
  close_entry(entry);
  REQUIRE(model.last_id + 1 < MAX_IDS, "the harness has room for an input's entries");
  return entry->id = ++model.last_id;
}

static void keep_handle(struct modelled *entry) {
  entry->handle = returned;
  if (is_live(entry))
    expect_last_report(entry->id);
}

static void add_device(int slot, bool offload, size_t mtu) {
  struct device_model *device = &model.devices[slot];
  int32_t id = reuse_slot(&device->entry);
  device->offload = offload;
  js_value fd = INT(FIRST_DEVICE_FD + slot);
  if (slot < FIRST_TUN)
    CALL(device_add_socket, INT(slot == ETHERNET_SLOT), INT(id), fd, INT(offload));
  else
    CALL(device_add_tun, INT(mtu), INT(id), fd, INT(offload));
  keep_handle(&device->entry);
}

void ensure_device(int slot) {
  if (model.devices[slot].entry.id != 0)
    return;
  add_device(slot, slot == UDP_SLOT || slot == FIRST_TUN, MAX_PAYLOAD_BYTES);
  if (slot >= FIRST_TUN)
    set_flows(slot, slot == FIRST_TUN ? 2 : 5, slot != FIRST_TUN);
}

static void add_keys(int slot, int32_t lifetime_ms, int flags) {
  static const char CIPHER[] = "aes-256-gcm";
  struct keys_model *keys = &model.keys[slot];
  int32_t id = reuse_slot(&keys->entry);
  *keys = (struct keys_model){.entry.id = id, .expires_at = clock_ms + lifetime_ms};
  uint8_t key[KEY_BYTES] = {slot};
  CALL(keys_add, INT(index_of_keys(slot)), INT(slot), INT(lifetime_ms), INT(flags),
       MEMORY(CIPHER, sizeof CIPHER), MEMORY(key, sizeof key), MEMORY(key, sizeof key));
  keys->entry.handle = returned;
}

static void assign_keys(int slot) {
  struct modelled *peer = &model.peers[slot / 2].entry;
  if (CALL(keys_assign, &model.keys[slot].entry.handle, &peer->handle))
    model.keys[slot].peer_id = peer->id;
}

static void add_peer(int slot) {
  struct peer_model *peer = &model.peers[slot];
  int32_t id = reuse_slot(&peer->entry);
  *peer = (struct peer_model){.entry.id = id};
  if (slot < LINKS)
    CALL(peer_add_link, INT(id), INT(port_of_link(slot)));
  else
    CALL(peer_add_session, INT(id));
  keep_handle(&peer->entry);
}

static void establish_peer(int slot) {
  add_peer(slot);
  add_keys(2 * slot, KEY_LIFETIME_MS, ALL_KEY_FLAGS);
  assign_keys(2 * slot);
  seal_with(slot, &model.keys[2 * slot]);
  if (slot >= LINKS) {
    ensure_peer(slot % LINKS);
    set_path(slot, slot % LINKS, 2);
    return;
  }
  ensure_device(socket_of_link(slot));
  configure_link(slot, USUAL_MTU, false);
  set_address(slot, true, socket_of_link(slot));
  set_address(slot, false, socket_of_link(slot));
}

void ensure_peer(int slot) {
  if (model.peers[slot].entry.id == 0)
    establish_peer(slot);
}

void add_flow(int tun, int peer, bool is_inbound, const uint8_t *ip, size_t length) {
  struct device_model *device = &model.devices[tun];
  struct flow_model *flow = &model.flows[model.flows_added % FLOWS];
  int32_t id = reuse_slot(&flow->entry);
  int32_t row[] = {0, length};
  CALL(flow_add, INT(id), &device->entry.handle, &model.peers[peer].entry.handle, INT(is_inbound),
       MEMORY(ip, length), MEMORY(row, sizeof row), INT(1));
  keep_handle(&flow->entry);
  if (!is_live(&flow->entry))
    return;
  model.flows_added++;
  flow->tun_id = device->entry.id;
  flow->peer_id = model.peers[peer].entry.id;
  flow->is_inbound = is_inbound;
  flow->name = name_flow(ip, length, device->is_by_ports);
}

static void replace_device(void) {
  int slot = take_bits(2);
  bool offload = take_bits(1);
  add_device(slot, offload, TAKE_ONE_OF(MAX_PAYLOAD_BYTES, 1280, MAX_FRAME_BYTES, 100));
}

static void replace_keys(void) {
  int peer = take_peer();
  int slot = 2 * peer + take_bits(1);
  ensure_peer(peer);
  int32_t lifetime_ms = TAKE_ONE_OF(KEY_LIFETIME_MS, 100);
  add_keys(slot, lifetime_ms, ALL_KEY_FLAGS ^ take_bits(3));
  if (take_rarely(2))
    return;
  assign_keys(slot);
  if (!take_bits(1))
    seal_with(peer, &model.keys[slot]);
}

static int take_keys(void) {
  int peer = take_peer();
  return 2 * peer + take_bits(1);
}

void change_table(void) {
  switch (take_bits(4) % 9) {
  case 0:
    return replace_device();
  case 1:
    return replace_keys();
  case 2:
    return assign_keys(take_keys());
  case 3:
    return add_peer(take_peer());
  case 4:
    return establish_peer(take_peer());
  case 5:
    return close_entry(&model.devices[take_bits(2)].entry);
  case 6:
    return close_entry(&model.keys[take_keys()].entry);
  case 7:
    return close_entry(&model.peers[take_peer()].entry);
  default:
    return close_entry(&model.flows[take_bits(3)].entry);
  }
}

void close_table(void) {
  for (int slot = 0; slot < DEVICES; slot++)
    close_entry(&model.devices[slot].entry);
  for (int slot = 0; slot < PEERS; slot++)
    close_entry(&model.peers[slot].entry);
  for (int slot = 0; slot < KEY_SLOTS; slot++)
    close_entry(&model.keys[slot].entry);
  for (int slot = 0; slot < FLOWS; slot++)
    close_entry(&model.flows[slot].entry);
}
