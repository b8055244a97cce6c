/*
 * Counts what the forwarder carries, and reports it to the engine a little later, so that no packet
 * waits for the engine to wake. With no traffic there are no reports.
 */
#include "forwarder.h"

#include <string.h>

/* Links and sessions detect failures by their reports. Flows are many, and in less of a hurry. */
/* A slow CPU takes 4 ms to read a round. Silence is probed after 250 ms, so 150 is still in time.
 */
enum { REPORT_MS = IS_SLOW_CPU ? 150 : 25, FLOW_REPORT_MS = IS_SLOW_CPU ? 150 : 100 };
/* A report is: id, whether it is the last, the counts, and a session's last switch header. */
enum { REPORT_LAST = 4, REPORT_COUNTS = 8, REPORT_BYTES = REPORT_COUNTS + 4 * MAX_COUNTS };

struct list {
  struct entry *first;
  int64_t due_at;
  int interval_ms;
};

/* Reported in this order, so that a flow's answers are seen after what they answer. */
enum { OTHERS, OUTBOUND_FLOWS, INBOUND_FLOWS, LISTS };
static struct list lists[LISTS] = {
    {.interval_ms = REPORT_MS},
    {.interval_ms = FLOW_REPORT_MS},
    {.interval_ms = FLOW_REPORT_MS},
};

static struct list *list_for(const struct entry *entry) {
  if (entry->type != FLOW)
    return &lists[OTHERS];
  return &lists[((const struct flow *)entry)->key.sender ? INBOUND_FLOWS : OUTBOUND_FLOWS];
}

static void note_news(struct entry *entry) {
  entry->has_news = true;
  if (entry->is_listed)
    return;
  struct list *list = list_for(entry);
  if (!list->first)
    list->due_at = forwarder.now + list->interval_ms;
  entry->is_listed = true;
  entry->next_listed = list->first;
  list->first = hold(entry);
}

void count(void *counted, int what, uint32_t amount) {
  struct entry *entry = counted;
  if (amount == 0)
    return;
  entry->counts[what] += amount;
  note_news(entry);
}

void count_flow(struct flow *flow, size_t packets, size_t bytes) {
  count(flow, FLOW_PACKETS, packets);
  count(flow, FLOW_BYTES, bytes);
  count(&forwarder.totals, TOTAL_PACKETS, packets);
}

static void add_traffic(uint32_t *traffic, size_t packets, size_t bytes, size_t largest_frame) {
  traffic[PACKETS] += packets;
  traffic[BYTES] += bytes;
  if (largest_frame > traffic[LARGEST_FRAME])
    traffic[LARGEST_FRAME] = largest_frame;
}

void count_sent(struct peer *peer, size_t packets, size_t bytes, size_t largest_frame) {
  add_traffic(peer->entry.counts + PEER_SENT, packets, bytes, largest_frame);
  peer->all_sent += packets;
  if (!peer->is_unanswered)
    peer->unanswered_since = forwarder.now;
  peer->is_unanswered = true;
  note_news(&peer->entry);
}

void count_received(struct peer *peer, size_t packets, size_t bytes, size_t largest_frame) {
  add_traffic(peer->entry.counts + PEER_RECEIVED, packets, bytes, largest_frame);
  peer->received_at = forwarder.now;
  peer->is_unanswered = false;
  note_news(&peer->entry);
}

/* Returns the number of bytes that it wrote after the counts. */
static size_t finish_peer(struct peer *peer, uint8_t *after_counts) {
  uint32_t *counts = peer->entry.counts;
  counts[PEER_RECEIVED_AGO] = forwarder.now - peer->received_at;
  counts[PEER_UNANSWERED_AGO] =
      peer->is_unanswered ? forwarder.now - peer->unanswered_since + 1 : 0;
  if (peer->is_link || counts[PEER_RECEIVED + PACKETS] == 0)
    return 0;
  memcpy(after_counts, peer->arrival, switch_header_length(peer->arrival));
  return switch_header_length(peer->arrival);
}

/* If the queue is full, the entry keeps its news, and goes on counting. */
void report(struct entry *entry) {
  if (!entry->has_news)
    return;
  uint8_t bytes[REPORT_BYTES + MAX_SWITCH_BYTES];
  struct peer *peer = entry->type == PEER ? (struct peer *)entry : NULL;
  size_t length = REPORT_BYTES + (peer ? finish_peer(peer, bytes + REPORT_BYTES) : 0);
  put32(bytes, entry->id);
  put32(bytes + REPORT_LAST, entry->is_closed);
  for (int i = 0; i < MAX_COUNTS; i++)
    put32(bytes + REPORT_COUNTS + 4 * i, entry->counts[i]);
  if (!enqueue(NULL, &(struct event){.type = EVENT_REPORT}, bytes, length))
    return;
  memset(entry->counts, 0, sizeof entry->counts);
  entry->has_news = false;
  if (peer)
    peer->is_unanswered = false;
}

void report_last(struct entry *entry) {
  entry->has_news = true;
  report(entry);
  if (entry->has_news)
    note_news(entry);
}

static void report_list(struct list *list) {
  struct entry *next = list->first;
  list->first = NULL;
  while (next) {
    struct entry *entry = next;
    next = entry->next_listed;
    entry->is_listed = false;
    report(entry);
    if (entry->has_news)
      note_news(entry);
    release(entry);
  }
}

void report_peers(void) {
  report_list(&lists[OTHERS]);
}

static bool is_due(const struct list *list) {
  return list->first && forwarder.now >= list->due_at;
}

void report_due(bool is_forced) {
  bool are_flows_due = is_forced || is_due(&lists[OUTBOUND_FLOWS]) || is_due(&lists[INBOUND_FLOWS]);
  for (int i = 0; i < LISTS; i++) {
    if (are_flows_due || is_due(&lists[i]))
      report_list(&lists[i]);
  }
}

int next_report_in(void) {
  int soonest = -1;
  for (int i = 0; i < LISTS; i++) {
    int64_t wait = lists[i].due_at > forwarder.now ? lists[i].due_at - forwarder.now : 0;
    if (lists[i].first && (soonest < 0 || wait < soonest))
      soonest = wait;
  }
  return soonest;
}
