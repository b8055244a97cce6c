/*
 * A fuzzer for the forwarder. It plays the engine, the kernel, the cipher and the peers, and keeps
 * its own model of the table, by which it judges all that the forwarder does.
 *
 * An input is a list of operations. Zero bits always choose what is ordinary, and an operation sets
 * up the entries that it needs if they have never existed, so deep states are a few bytes away.
 */
#pragma once

#include "forwarder/forwarder.h"
#include "module.h"

#include <errno.h>
#include <string.h>

#define LENGTH_OF(array) (sizeof(array) / sizeof *(array))
#define REQUIRE(condition, invariant) ((condition) ? (void)0 : fail(invariant))

/* main.c */
_Noreturn void fail(const char *invariant);
/* Leaves the forwarder's thread if the input has ended. */
void run_operations(void);

/* input.c */
enum fault {
  FAULT_ALLOCATION,
  FAULT_HANDLE,
  FAULT_ARGUMENT,
  FAULT_WATCH,
  FAULT_SEAL,
  FAULT_TUN_WRITE,
  FAULT_DELIVERY,
  FAULT_LATE_WAKE,
  FAULTS,
};
void begin_input(const uint8_t *bytes, size_t length);
/* Moves on to a whole byte. False at the end. */
bool begin_operation(void);
uint32_t take_bits(int count);
/* True if all of so many bits are set. */
bool take_rarely(int bits);
uint32_t take_choice(const int32_t *choices, size_t count);
#define TAKE_ONE_OF(...)                                                                           \
  take_choice((const int32_t[]){__VA_ARGS__}, LENGTH_OF(((const int32_t[]){__VA_ARGS__})))
void arm_fault(void);
/* True once for each time that the input has armed the fault. */
bool strikes(enum fault fault);
bool is_heavy_input(void);
/* Takes from the input's budget, unless that has run out. */
bool can_afford(size_t packets, size_t bytes);

/* engine.c */
enum value_type { UNDEFINED, NUMBER, BYTES_VALUE, FUNCTION, HANDLE };
struct js_value {
  enum value_type type;
  int32_t number;
  void *data;
  size_t size;
};
#define INT(value) (&(struct js_value){.type = NUMBER, .number = (value)})
#define MEMORY(bytes, length) (&(struct js_value){BYTES_VALUE, 0, (void *)(bytes), (length)})
#define CALL(function, ...) invoke(function, &(struct call){.args = {__VA_ARGS__}})
extern struct js_value returned;
/* False if the function threw. Otherwise its result is in `returned`. */
bool invoke(exported *function, struct call *call);

/* table.c */
enum { UDP_SLOT, ETHERNET_SLOT, FIRST_TUN, DEVICES = 4, FIRST_DEVICE_FD = 100 };
/* There are more peers than the forwarder has assemblies. Each has two slots for keys. */
enum { LINKS = 4, PEERS = 16, KEY_SLOTS = 2 * PEERS, FLOWS = 8, MAX_IDS = 1024, OWN_MARK = 77 };

struct modelled {
  struct js_value handle;
  /* 0 if the slot has never been used. */
  int32_t id;
};
struct device_model {
  struct modelled entry;
  bool offload, is_by_ports;
  int inbound_protocol;
};
struct peer_model {
  struct modelled entry;
  size_t mtu;
  struct keys_model *sealing_keys;
};
struct keys_model {
  struct modelled entry;
  int32_t peer_id;
  int64_t expires_at;
  /* The least nonce that this node may still use, and the next one that the peer will. */
  uint32_t unused_nonce, peer_counter;
};
struct flow_name {
  uint8_t version, protocol, ports[PORTS_BYTES], addresses[32];
};
struct flow_model {
  struct modelled entry;
  int32_t tun_id, peer_id;
  bool is_inbound;
  struct flow_name name;
};
extern struct model {
  struct device_model devices[DEVICES];
  struct peer_model peers[PEERS];
  struct keys_model keys[KEY_SLOTS];
  struct flow_model flows[FLOWS];
  int32_t last_id;
  int flows_added;
} model;

static inline bool is_live(const struct modelled *entry) {
  return entry->handle.data != NULL;
}

/* Many of these fall in one bucket. */
static inline uint32_t index_of_keys(int slot) {
  return slot * 512;
}

static inline int socket_of_link(int link) {
  return link == 1 ? ETHERNET_SLOT : UDP_SLOT;
}

int port_of_link(int link);
struct endpoints endpoints_of_link(int link);
int take_peer(void);
void ensure_device(int slot);
void ensure_peer(int slot);
void add_flow(int tun, int peer, bool is_inbound, const uint8_t *ip, size_t length);
void change_table(void);
void close_table(void);

/* grants.c */
void configure_link(int link, size_t mtu, bool is_shortcut);
void set_address(int link, bool is_for_sending, int socket);
void set_path(int session, int link, size_t label_bytes);
void seal_with(int peer, struct keys_model *keys);
void set_flows(int tun, int inbound_protocol, bool is_by_ports);
void change_grant(void);
void use_counters(void);
void misuse_calls(void);

/* reader.c */
void expect_last_report(int32_t id);
void read_events(void);
void fill_queue(void);
void finish_events(void);

/* cipher.c */
void write_tag(uint8_t *tag, int keys_slot, uint32_t counter, size_t length);

/* packets.c */
struct shape {
  bool is_ipv4, is_udp;
  int host, ecn, tcp_flags;
  size_t ip_header_bytes, header_bytes, segment_bytes;
};
struct damage {
  enum { INTACT, FLIPPED, CUT, EXTENDED } kind;
  size_t packet, offset;
  uint8_t bits;
};
struct shape take_shape(void);
/* The packet of a stream that starts at its segment `number`. Gives the length. */
size_t write_packet(uint8_t *ip, const struct shape *shape, size_t number, size_t payload_bytes);
size_t take_payload_bytes(const struct shape *shape);
struct damage take_damage(void);
/* Gives the new length, which is at most MAX_EXTENSION more. */
size_t apply_damage(const struct damage *damage, size_t number, uint8_t *bytes, size_t length);
enum { MAX_EXTENSION = 512, PACKET_ROOM = 68 * 1024 };
void post_tun_frames(void);

/* frames.c */
void post_link_frames(void);

/* devices.c */
struct delivery {
  int link, ecn, error;
  bool allows_gro, is_truncated, is_broadcast;
};
void post(int device, const struct delivery *delivery, const uint8_t *bytes, size_t length);
bool is_readable(int device);
void empty_devices(void);
void plan_send_errors(void);
long receive_datagrams(int device, struct mmsghdr *headers, int count);
long read_tun(int device, const struct iovec *parts);
long send_messages(int device, const struct mmsghdr *headers, int count);
long write_tun(int device, const struct iovec *parts, int count);

/* kernel.c */
extern int64_t clock_ms;
extern int live_allocations;
extern bool is_engine_signalled;
extern void *(*forwarder_thread)(void *);
void *fake_calloc(size_t count, size_t size);
void fake_free(void *memory);

/* invariants.c */
struct flow_name name_flow(const uint8_t *ip, size_t length, bool is_by_ports);
void forget_counters(void);
void note_opened(struct keys_model *keys, uint32_t counter);
void check_keys_are_usable(const struct keys_model *keys);
void check_nonces(struct keys_model *keys, uint32_t first, uint32_t count);
void check_sent_datagram(int device, int link, const uint8_t *datagram, size_t length);
void check_tun_write(int device, const uint8_t *ip, size_t length);
