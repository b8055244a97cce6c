/* The engine's calls on entries that exist: what they may do, where they send, and their counters.
 */
#include "harness.h"

static js_value peer_handle(int slot) {
  return &model.peers[slot].entry.handle;
}

static js_value device_handle(int slot) {
  return &model.devices[slot].entry.handle;
}

void configure_link(int link, size_t mtu, bool is_shortcut) {
  if (CALL(link_configure, peer_handle(link), INT(mtu), INT(is_shortcut)))
    model.peers[link].mtu = mtu;
}

/* A `socket` of DEVICES stands for none. */
void set_address(int link, bool is_for_sending, int socket) {
  struct endpoints endpoints = endpoints_of_link(link % LINKS);
  bool has_socket = socket < DEVICES;
  CALL(link_set_address, peer_handle(link), INT(is_for_sending), INT(has_socket),
       has_socket ? device_handle(socket) : NULL, MEMORY(&endpoints, sizeof endpoints));
}

void set_path(int session, int link, size_t label_bytes) {
  uint8_t header[MAX_SWITCH_BYTES] = {KIND_SWITCHED, label_bytes};
  size_t length = SWITCH_FIXED_BYTES + label_bytes;
  CALL(session_set_path, peer_handle(session), INT(port_of_link(link)), INT(length),
       MEMORY(header, length));
}

void seal_with(int peer, struct keys_model *keys) {
  if (CALL(peer_seal_with, peer_handle(peer), INT(keys != NULL), keys ? &keys->entry.handle : NULL))
    model.peers[peer].sealing_keys = keys;
}

void set_flows(int tun, int inbound_protocol, bool is_by_ports) {
  if (!CALL(device_set_flows, device_handle(tun), INT(4), INT(inbound_protocol), INT(is_by_ports)))
    return;
  model.devices[tun].inbound_protocol = inbound_protocol;
  model.devices[tun].is_by_ports = is_by_ports;
}

static void change_mtu(int link) {
  size_t mtu = take_bits(1) ? take_bits(11) : MAX_FRAME_BYTES;
  configure_link(link, mtu, take_rarely(2));
}

static void change_address(int link) {
  bool is_for_sending = take_bits(1);
  int socket = TAKE_ONE_OF(UDP_SLOT, ETHERNET_SLOT, FIRST_TUN, DEVICES);
  set_address(link, is_for_sending, socket);
}

static void change_path(int session) {
  int link = take_bits(2);
  set_path(session, link, take_bits(8) % (MAX_LABEL_BYTES + 1));
}

static void change_flows(void) {
  int tun = take_bits(2);
  int inbound_protocol = take_bits(3);
  set_flows(tun, inbound_protocol, take_bits(1));
}

static void change_units(int peer) {
  int32_t bytes = take_bits(16);
  CALL(peer_allow_units, peer_handle(peer), INT(bytes), INT(TAKE_ONE_OF(1000, 0)));
}

void change_grant(void) {
  int peer = take_peer();
  ensure_peer(peer);
  switch (take_bits(3)) {
  case 0:
    return change_mtu(peer);
  case 1:
    return change_address(peer);
  case 2:
    return change_path(peer);
  case 3:
    return change_flows();
  case 4:
    return change_units(peer);
  case 5:
    return seal_with(peer, take_bits(1) ? NULL : &model.keys[take_bits(5)]);
  case 6:
    CALL(peer_sent, peer_handle(peer));
    return;
  default:
    CALL(forwarder_set_switch, INT(OWN_MARK), INT(take_bits(1)));
  }
}

static void reserve_nonces(struct keys_model *keys) {
  enum { NEARLY_ALL = FIRST_OUT_OF_BAND - (1 << 17) - 2 };
  uint32_t wanted = TAKE_ONE_OF(1, MAX_BATCH, NEARLY_ALL, FIRST_OUT_OF_BAND);
  if (CALL(keys_reserve, &keys->entry.handle, INT(wanted)) && returned.number >= 0)
    check_nonces(keys, returned.number, wanted);
}

/* The distances are about the sizes of the replay window and of its ring. */
static void accept_counters(struct keys_model *keys) {
  int32_t counters[4];
  int count = 1 + take_bits(2);
  for (int i = 0; i < count; i++) {
    int32_t base = TAKE_ONE_OF(0, 28, 1984, 2012, 2044, 4092, FIRST_OUT_OF_BAND - 4, -4);
    counters[i] = base + take_bits(3);
  }
  CALL(keys_accept, &keys->entry.handle, INT(count), MEMORY(counters, count * sizeof *counters));
}

void use_counters(void) {
  int peer = take_peer();
  ensure_peer(peer);
  struct keys_model *keys = &model.keys[2 * peer + take_rarely(2)];
  if (take_bits(1))
    reserve_nonces(keys);
  else
    accept_counters(keys);
}

void misuse_calls(void) {
  uint8_t header[SWITCH_FIXED_BYTES] = {KIND_SWITCHED, 1};
  js_value peer = peer_handle(take_peer());
  bool has_succeeded;
  if (take_bits(1))
    has_succeeded = CALL(keys_reserve, peer, INT(1));
  else
    has_succeeded =
        CALL(session_set_path, peer, INT(0), INT(sizeof header), MEMORY(header, sizeof header));
  REQUIRE(!has_succeeded, "a wrong kind of entry or a short switch header is refused");
}
