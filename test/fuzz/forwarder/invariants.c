/* Judges what the forwarder does by the model. The linker diverts calls to the `__wrap_` functions.
 */
#include "harness.h"

enum { MAX_ACCEPTED = 4096 };

static struct { int32_t keys_id, counter; } accepted[MAX_ACCEPTED];
static int accepted_count;

/* The frame that was opened last. Its plaintext may be used once, after its counter is accepted. */
static struct opened {
  struct keys_model *keys;
  uint32_t counter;
  bool is_fresh;
} opened;

static const struct peer_model *owner_of(const struct keys_model *keys) {
  return &model.peers[(keys - model.keys) / 2];
}

void check_keys_are_usable(const struct keys_model *keys) {
  const struct modelled *peer = &owner_of(keys)->entry;
  REQUIRE(is_live(&keys->entry), "closed keys are never used");
  REQUIRE(is_live(peer) && peer->id == keys->peer_id, "a closed peer's keys are never used");
  REQUIRE(clock_ms <= keys->expires_at, "expired keys are never used");
}

void check_nonces(struct keys_model *keys, uint32_t first, uint32_t count) {
  REQUIRE(first >= keys->unused_nonce, "no nonce is used twice under one key");
  REQUIRE(first + count <= FIRST_OUT_OF_BAND, "out-of-band nonces are left to the engine");
  keys->unused_nonce = first + count;
}

void forget_counters(void) {
  accepted_count = 0;
  opened = (struct opened){0};
}

void note_opened(struct keys_model *keys, uint32_t counter) {
  opened = (struct opened){keys, counter, false};
}

__typeof__(accept_counter) __real_accept_counter, __wrap_accept_counter;
bool __wrap_accept_counter(struct keys *keys, int32_t counter) {
  if (!__real_accept_counter(keys, counter))
    return false;
  struct keys_model *modelled = &model.keys[keys->remote_index];
  for (int i = 0; i < accepted_count; i++) {
    REQUIRE(accepted[i].counter != counter || accepted[i].keys_id != modelled->entry.id,
            "no counter is accepted twice");
  }
  REQUIRE(accepted_count < MAX_ACCEPTED, "the harness has room for an input's counters");
  accepted[accepted_count].keys_id = modelled->entry.id;
  accepted[accepted_count++].counter = counter;
  opened.is_fresh = opened.keys == modelled && opened.counter == (uint32_t)counter;
  return true;
}

static void use_plaintext(void) {
  REQUIRE(opened.is_fresh, "only an authentic frame with a new counter is carried, and only once");
  opened.is_fresh = false;
}

/* The version stays 0 if the packet is too short to be in any flow. */
struct flow_name name_flow(const uint8_t *ip, size_t length, bool is_by_ports) {
  struct flow_name name = {0};
  bool is_ipv4 = length > 0 && ip_version(ip) == 4;
  size_t end = is_ipv4 ? IPV4_HEADER_BYTES : IPV6_HEADER_BYTES;
  size_t start = is_ipv4 ? IPV4_ADDRESSES : IPV6_ADDRESSES;
  if (length < end + (is_by_ports ? UDP_HEADER_BYTES : 0))
    return name;
  name.version = ip_version(ip);
  memcpy(name.addresses, ip + start, end - start);
  if (is_by_ports) {
    name.protocol = ip[is_ipv4 ? IPV4_PROTOCOL : IPV6_NEXT_HEADER];
    memcpy(name.ports, ip + end, PORTS_BYTES);
  }
  return name;
}

/* Any sender will do if `sender_id` is 0. */
static bool has_inbound_flow(int tun, int32_t sender_id, const uint8_t *ip, size_t length) {
  const struct device_model *device = &model.devices[tun];
  struct flow_name name = name_flow(ip, length, device->is_by_ports);
  for (const struct flow_model *flow = model.flows; flow < model.flows + FLOWS; flow++) {
    if (is_live(&flow->entry) && flow->is_inbound && flow->tun_id == device->entry.id &&
        (sender_id == 0 || flow->peer_id == sender_id) &&
        memcmp(&flow->name, &name, sizeof name) == 0)
      return true;
  }
  return false;
}

void check_tun_write(int device, const uint8_t *ip, size_t length) {
  REQUIRE(has_inbound_flow(device, 0, ip, length), "a TUN write has an open inbound flow");
}

/* Writes are batched, so the sender is known only as the packet joins its batch. */
static void check_sender(const struct device *tun, const uint8_t *ip, size_t length) {
  use_plaintext();
  REQUIRE(has_inbound_flow(tun->fd - FIRST_DEVICE_FD, opened.keys->peer_id, ip, length),
          "a packet for a TUN device is in a flow of the peer that sealed it");
}

__typeof__(write_to_tun) __real_write_to_tun, __wrap_write_to_tun;
void __wrap_write_to_tun(struct device *tun, uint8_t *ip, size_t length) {
  check_sender(tun, ip, length);
  __real_write_to_tun(tun, ip, length);
}

__typeof__(write_unit_to_tun) __real_write_unit_to_tun, __wrap_write_unit_to_tun;
void __wrap_write_unit_to_tun(struct device *tun, const struct virtio_net_hdr *virtio,
                              const struct tso_packet *tso) {
  check_sender(tun, tso->ip, tso->length);
  __real_write_unit_to_tun(tun, virtio, tso);
}

__typeof__(relay) __real_relay, __wrap_relay;
bool __wrap_relay(struct peer *from, int port, int ecn, uint8_t *packet, size_t length) {
  use_plaintext();
  return __real_relay(from, port, ecn, packet, length);
}

__typeof__(count_flow) __real_count_flow, __wrap_count_flow;
void __wrap_count_flow(struct flow *flow, size_t packets, size_t bytes) {
  REQUIRE(is_open(flow) && is_open(flow->peer) && is_open(flow->key.tun),
          "a flow carries nothing once it, its peer or its device is closed");
  __real_count_flow(flow, packets, bytes);
}

static void check_seal(int keys_slot, const uint8_t *frame, size_t length) {
  REQUIRE(length >= SEAL_BYTES, "a frame has room for its seal");
  size_t sealed =
      frame[0] == FRAME_DATA ? length - SEAL_BYTES : frame[0] - (size_t)FRAME_HEADER_ONLY;
  uint8_t tag[TAG_BYTES];
  write_tag(tag, keys_slot, get32(frame + FRAME_COUNTER), sealed);
  REQUIRE(memcmp(frame + length - TAG_BYTES, tag, TAG_BYTES) == 0, "a frame leaves sealed");
}

void check_sent_datagram(int device, int link, const uint8_t *datagram, size_t length) {
  size_t prefix = device == ETHERNET_SLOT ? LENGTH_PREFIX_BYTES : 0;
  REQUIRE(length > prefix + PIECE_HEADER_BYTES, "a frame is longer than its header");
  const uint8_t *frame = datagram + prefix;
  length -= prefix;
  REQUIRE(prefix == 0 || get16(datagram) == length, "a frame on Ethernet follows its length");
  const struct peer_model *peer = &model.peers[link];
  REQUIRE(is_live(&peer->entry), "a closed link is never used");
  REQUIRE(length <= peer->mtu, "no frame exceeds its link's MTU");
  uint32_t keys_slot = get32(frame + FRAME_INDEX);
  REQUIRE(keys_slot < KEY_SLOTS && &model.keys[keys_slot] == peer->sealing_keys,
          "a frame is under its link's sealing keys");
  if (frame[0] != FRAME_PIECE)
    check_seal(keys_slot, frame, length);
}
