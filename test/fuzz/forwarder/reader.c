/* Reads the queue as the engine does: only when it has been signalled. */
#include "harness.h"

enum { BUFFERS = 4, BUFFER_BYTES = 2048, REPORT_LAST = 4 };

static struct event event;
static uint8_t buffers[BUFFERS * BUFFER_BYTES];
static int32_t table[2 * BUFFERS];

static enum { UNKNOWN, AWAITED, ENDED } last_reports[MAX_IDS];
static int awaited_count;
/* An engine that stops a delivery gives up the event in hand. */
static bool has_refused_events;

void expect_last_report(int32_t id) {
  last_reports[id] = AWAITED;
  awaited_count++;
}

static void offer_buffers(void) {
  for (int row = 0; row < BUFFERS; row++) {
    table[2 * row] = row * BUFFER_BYTES;
    table[2 * row + 1] = BUFFER_BYTES;
  }
}

static void check_report(const uint8_t *report) {
  uint32_t id = get32(report);
  REQUIRE(id <= (uint32_t)model.last_id, "a report names an entry");
  REQUIRE(last_reports[id] != ENDED, "nothing is counted after an entry's last report");
  if (!get32(report + REPORT_LAST))
    return;
  if (last_reports[id] == AWAITED)
    awaited_count--;
  last_reports[id] = ENDED;
}

static bool deliver(int filled) {
  for (int row = 0; row < filled && event.type == EVENT_REPORT; row++)
    check_report(buffers + row * BUFFER_BYTES);
  offer_buffers();
  if (take_rarely(3))
    change_table();
  bool is_refused = strikes(FAULT_DELIVERY);
  has_refused_events |= is_refused;
  return !is_refused;
}

void read_events(void) {
  if (!is_engine_signalled)
    return;
  offer_buffers();
  CALL(forwarder_read, MEMORY(&event, sizeof event), MEMORY(buffers, sizeof buffers),
       MEMORY(table, sizeof table), INT(BUFFERS),
       &(struct js_value){.type = FUNCTION, .data = deliver});
}

/* Stands for a long backlog, which real traffic would take too long to build. */
void fill_queue(void) {
  static const uint8_t filler[64 * 1024];
  size_t most_room = TAKE_ONE_OF(1, 256, 4096, sizeof filler);
  if (!is_heavy_input() || !can_afford(0, 4 * sizeof filler))
    return;
  lock_table();
  for (size_t length = sizeof filler; length >= most_room;) {
    if (!enqueue(NULL, &(struct event){.type = EVENT_DATAGRAM}, filler, length))
      length /= 2;
  }
  unlock_table();
}

void finish_events(void) {
  /* Reports that found the queue full go in the second round. */
  for (int round = 0; round < 2; round++) {
    invoke(forwarder_collect, &(struct call){0});
    while (is_engine_signalled)
      read_events();
  }
  REQUIRE(awaited_count == 0 || has_refused_events, "the engine gets each entry's last report");
  memset(last_reports, 0, (model.last_id + 1) * sizeof *last_reports);
  awaited_count = 0;
  has_refused_events = false;
}
