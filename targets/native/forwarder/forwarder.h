/*
 * The forwarder: a thread that reads the devices, and carries what its table covers. It decides
 * nothing. The engine fills the table, and is queued every packet that the table does not cover.
 *
 * One lock guards all that is declared here. The thread holds it while it serves one device, and
 * the engine while it changes one entry.
 */
#pragma once

#include "../datagram.h"
#include "../offload.h"
#include "wire.h"

enum { MAX_DEVICES = 64, MAX_PORTS = 1024 };
/* The CPUs of small routers, on which the engine takes a millisecond or two for each event. */
enum { IS_SLOW_CPU = sizeof(void *) == 4 };

/* The counts in a report. ../../linux/devices/forwarder-reports.ts has the same orders. */
enum { DEVICE_SENT, DEVICE_RECEIVED, DEVICE_DROPPED, DEVICE_ERRNO };
enum { FLOW_PACKETS, FLOW_BYTES };
enum { PACKETS, BYTES, LARGEST_FRAME, TRAFFIC_COUNTS };
enum {
  PEER_SENT = 0,
  PEER_RECEIVED = TRAFFIC_COUNTS,
  PEER_DELIVERED_BYTES = 2 * TRAFFIC_COUNTS,
  PEER_MISSED,
  PEER_RECEIVED_AGO,
  /* One more than the milliseconds; 0 if nothing is unanswered. */
  PEER_UNANSWERED_AGO,
  PEER_ARRIVAL_PORT,
  MAX_COUNTS,
};
enum {
  TOTAL_PACKETS,
  TOTAL_UNITS_SENT,
  TOTAL_UNITS_RECEIVED,
  TOTAL_RELAYED,
  TOTAL_LINK_UNAUTHENTIC,
  TOTAL_SESSION_UNAUTHENTIC,
  TOTAL_LINK_INCOMPLETE,
  TOTAL_SESSION_INCOMPLETE,
};

enum entry_type { TOTALS, DEVICE, KEYS, PEER, FLOW };

/* The start of everything in the table. An entry is freed once it is closed and nothing holds it.
 */
struct entry {
  enum entry_type type;
  /* The engine's name for it, in events. */
  int32_t id;
  int holders;
  bool is_closed;
  /* It is in a list of entries to report, which holds it. */
  bool is_listed;
  bool has_news;
  struct entry *next_listed;
  /* Since the last report. */
  uint32_t counts[MAX_COUNTS];
};

/* How much of the engine's queue one source has taken, in one filling of it. */
struct share {
  uint32_t filling, handshakes;
  size_t bytes;
};

/* Keeps packets from overtaking earlier ones that wait for the engine. */
struct barrier {
  uint64_t events;
  /* It opens in any case, so that a slow engine cannot keep a flow to itself. */
  int64_t opens_at;
};

enum device_kind { UDP_SOCKET, ETHERNET_SOCKET, TUN };

struct device {
  struct entry entry;
  enum device_kind kind;
  int fd, slot;
  /* UDP_SEGMENT on a socket, or virtio headers on a TUN device. */
  bool offload;
  struct share share;
  /* TUN only. */
  size_t mtu;
  int outbound_protocol;
  bool is_by_ports;
};

struct replay_window {
  uint32_t ring[64];
  int32_t newest;
};

struct keys {
  struct entry entry;
  struct cipher *cipher;
  uint32_t local_index, remote_index;
  uint32_t next_counter;
  struct replay_window window;
  int64_t expires_at;
  bool allows_header_only, allows_units, carries_ecn;
  /* Unset until the engine has admitted the peer. */
  struct peer *peer;
  struct keys *next;
};

struct socket_address {
  struct device *socket;
  struct endpoints endpoints;
};

/* A link, or a session. */
struct peer {
  struct entry entry;
  bool is_link;
  /* A link's own port, or the port that a session's path leaves by. */
  int port;
  struct keys *sealing_keys;
  size_t unit_bytes;
  int64_t units_end_at, received_at, unanswered_since;
  bool is_unanswered;
  uint32_t all_sent;
  union {
    struct {
      struct socket_address to, from;
      size_t mtu;
      bool is_shortcut;
      int sends_until_gso_retry;
      /* For its traffic, its probes, and frames that bear its index but come from elsewhere. */
      struct share share, probe_share, stray_shares[2];
      struct barrier barrier;
    };
    struct {
      /* Switch headers: the one to send with, and that of the last frame received. */
      uint8_t path[MAX_SWITCH_BYTES], arrival[MAX_SWITCH_BYTES];
    };
  };
};

/* Compared as memory, so what is unused is zero. */
struct flow_key {
  struct device *tun;
  /* NULL for an outbound flow. */
  struct peer *sender;
  uint8_t version, protocol, padding[2];
  uint8_t ports[PORTS_BYTES];
  uint8_t addresses[32];
};

struct flow {
  struct entry entry;
  struct flow_key key;
  struct peer *peer;
  struct barrier barrier;
  struct flow *next;
};

struct forwarder {
  /* Read once for each device that is served. */
  int64_t now;
  /* UDP datagrams written to TUN devices since the thread last gave way. */
  int udp_burst;
  struct entry totals;
  struct device *devices[MAX_DEVICES];
  struct device *tun_by_protocol[MAX_PROTOCOLS];
  struct peer *links[MAX_PORTS];
  uint32_t mark;
  bool relays;
};

extern struct forwarder forwarder;

static inline bool is_open(const void *entry) {
  return entry && !((const struct entry *)entry)->is_closed;
}

/* entry.c */
void *entry_new(enum entry_type type, size_t size, int32_t id);
/* These take NULL too. */
void *hold(void *entry);
void release(void *entry);
/* Takes an entry out of use at once, and gives up the engine's hold. */
void entry_close(struct entry *entry);

/* keys.c */
void keys_insert(struct keys *keys, struct peer *peer);
void keys_remove(struct keys *keys);
/* The keys that a data frame or a piece names, unless they are unknown or expired. */
struct keys *keys_of(const uint8_t *frame, size_t length, bool is_link);
bool can_seal(const struct peer *peer);
bool accept_counter(struct keys *keys, int32_t counter);
/* `length` includes the header and the tag. `header_bytes` is 0 to seal it all. */
bool seal_frame(struct keys *keys, uint8_t *frame, size_t length, size_t header_bytes);
/* Decrypts in place. The counter is not checked. */
bool open_frame(struct keys *keys, uint8_t *frame, size_t length);

/* flows.c */
bool read_flow_key(struct flow_key *key, struct device *tun, struct peer *sender, const uint8_t *ip,
                   size_t length);
struct flow *flow_by_key(const struct flow_key *key);
struct flow *flow_of(struct device *tun, struct peer *sender, const uint8_t *ip, size_t length);
void flow_insert(struct flow *flow);
void flow_remove(struct flow *flow);

/* outbound.c */
void forward_from_tun(struct device *tun, const struct tun_input *input);

/* inbound.c */
void forward_datagram(struct device *socket, const struct message *message, uint8_t *datagram,
                      size_t length);

/* relay.c */
enum { ARRIVED = -1, MALFORMED = -2 };
int next_port(const uint8_t *packet, size_t length);
bool relay(struct peer *from, int port, int ecn, uint8_t *packet, size_t length);

/* units.c */
struct unit {
  uint8_t *frame;
  size_t length;
  int ecn;
};
/* The unit that this piece completes, if any. It lasts until the next call. */
struct unit *add_piece(struct peer *peer, int ecn, const uint8_t *piece, size_t length);
void forget_pieces(const struct peer *peer);
/* Checks an opened unit, and describes the packet in it. */
bool parse_unit(struct tso_packet *tso, const struct unit *unit);

/* output.c */
bool can_send(const struct peer *link);
bool carries_ecn(const struct peer *link);
/* Gives room for a plaintext that fits the link's MTU. `end_frame` then seals and sends it. */
uint8_t *begin_frame(struct peer *link, int ecn);
void end_frame(size_t plain_length);
/* As those two, by UDP, for a plaintext within a received frame that lasts until the flush. */
void send_in_place(struct peer *link, int ecn, uint8_t *plain, size_t plain_length);
/* As those two, for a piece, which is not sealed again. */
void send_piece(struct peer *link, int ecn, const uint8_t *header, const uint8_t *bytes,
                size_t length);
void flush_frames(void);
/* The packet must last until the flush. */
void write_to_tun(struct device *tun, uint8_t *ip, size_t length);
void write_unit_to_tun(struct device *tun, const struct virtio_net_hdr *virtio,
                       const struct tso_packet *tso);
void flush_tun(void);

/* queue.c */
enum event_type { EVENT_DATAGRAM, EVENT_TUN_FRAME, EVENT_UNIT, EVENT_REPORT };

/* What the packets of one delivery share. ../../linux/devices/forwarder-events.ts reads it. */
struct event {
  struct endpoints from;
  int32_t type, id, protocol, ecn, opened_layers;
};

struct queued {
  struct event event;
  struct virtio_net_hdr virtio;
  uint32_t length;
  uint8_t bytes[];
};

/* Gives the descriptor that is readable while events wait, or a negative errno. */
int queue_open(void);
/* NULL if this source has had its share. Reports need no share. */
struct queued *enqueue(struct share *share, const struct event *event, const uint8_t *bytes,
                       size_t length);
/* Asked before a frame that no keys cover is queued. False if it must be dropped. */
bool admit_handshake(struct share *share);
void wake_engine(void);
void raise_barrier(struct barrier *barrier);
/* If the barrier holds a packet back, it then also waits for that packet. */
bool is_held_back(struct barrier *barrier);
/* For the engine. Only the last needs the lock. */
const struct queued *queue_peek(void);
void queue_pop(void);
void queue_refill(void);

/* reports.c */
void count(void *entry, int what, uint32_t amount);
void count_flow(struct flow *flow, size_t packets, size_t bytes);
void count_sent(struct peer *peer, size_t packets, size_t bytes, size_t largest_frame);
void count_received(struct peer *peer, size_t packets, size_t bytes, size_t largest_frame);
/* Queues an entry's counts now, so that the engine has them before the next packet. */
void report(struct entry *entry);
void report_last(struct entry *entry);
void report_peers(void);
void report_due(bool is_forced);
/* Milliseconds; -1 if there is nothing to report. */
int next_report_in(void);

/* thread.c */
int thread_start(void);
void lock_table(void);
void unlock_table(void);
int watch_device(struct device *device);
void unwatch_device(struct device *device);
