/*
 * Runs one input. The forwarder's own loop runs on this thread, and the operations take place
 * whenever it waits, so an input always has the same schedule.
 */
#include "harness.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>

/* For the compiler's own setjmp. With libc's, AddressSanitizer makes a system call for each jump.
 */
static void *input_end[5];
static char *stack_before_thread;

void fail(const char *invariant) {
  fprintf(stderr, "Broken invariant: %s\n", invariant);
  abort();
}

static void pass_time(void) {
  clock_ms += TAKE_ONE_OF(1, 24, 25, 99, 100, 1000, 5000, 200000);
}

static void collect_reports(void) {
  invoke(forwarder_collect, &(struct call){0});
}

static void (*const OPERATIONS[16])(void) = {
    post_link_frames, post_link_frames, post_link_frames, post_tun_frames,
    post_tun_frames,  change_table,     change_table,     change_grant,
    use_counters,     misuse_calls,     read_events,      fill_queue,
    collect_reports,  pass_time,        arm_fault,        plan_send_errors,
};

/* The thread's loop has no end. Its frames are abandoned, so their red zones must be cleared. */
__attribute__((noinline)) static void leave_thread(void) {
  char *stack = __builtin_frame_address(0);
  __asan_unpoison_memory_region(stack, stack_before_thread - stack);
  __builtin_longjmp(input_end, 1);
}

__attribute__((noinline)) static void run_thread(void) {
  stack_before_thread = __builtin_frame_address(0);
  if (__builtin_setjmp(input_end) != 0)
    return;
  forwarder_thread(NULL);
  /* This also prevents a tail call, which would give up the frame that the jump returns to. */
  fail("the thread never ends");
}

void run_operations(void) {
  if (!begin_operation())
    leave_thread();
  bool is_followed;
  do {
    is_followed = take_rarely(2);
    OPERATIONS[take_bits(4)]();
  } while (is_followed && begin_operation());
}

int LLVMFuzzerInitialize(int *argc, char ***argv) {
  (void)argc;
  (void)argv;
  invoke(forwarder_start, &(struct call){0});
  REQUIRE(returned.number >= 0, "the forwarder starts");
  invoke(forwarder_start, &(struct call){0});
  REQUIRE(returned.number == -EALREADY, "the forwarder starts only once");
  return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length) {
  begin_input(bytes, length);
  CALL(forwarder_set_switch, INT(OWN_MARK), INT(true));
  run_thread();

  /* An empty input has no faults armed. */
  begin_input(NULL, 0);
  close_table();
  finish_events();
  REQUIRE(live_allocations == 0, "all entries are freed at the end");
  empty_devices();
  forget_counters();
  memset(&model, 0, sizeof model);
  return 0;
}
