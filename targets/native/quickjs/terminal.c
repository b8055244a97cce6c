/* The terminal, for the console and `top`. */
#include "system.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>

static struct termios original;
static bool is_saved;

js_value terminal_size(struct call *call) {
  int fd = arg_fd(call);
  int32_t *size = arg_ints(call, 2);
  if (call->failed)
    return NULL;
  struct winsize window;
  int result = with_errno(ioctl(fd, TIOCGWINSZ, &window));
  if (result == 0) {
    size[0] = window.ws_col;
    size[1] = window.ws_row;
  }
  return new_int(call, result);
}

static void restore(void) {
  tcsetattr(STDIN_FILENO, TCSADRAIN, &original);
}

/* The handler is reset as it starts, so the signal then ends the process as it would have. */
static void restore_and_end(int number) {
  restore();
  raise(number);
}

static int save(void) {
  if (tcgetattr(STDIN_FILENO, &original) < 0)
    return -errno;
  is_saved = true;
  atexit(restore);
  struct sigaction action = {.sa_handler = restore_and_end, .sa_flags = SA_RESETHAND};
  sigaction(SIGINT, &action, NULL);
  sigaction(SIGTERM, &action, NULL);
  return 0;
}

/* Keys arrive one by one, unechoed and as they are. Output still has its line ends translated. */
js_value terminal_set_raw(struct call *call) {
  bool is_raw = arg_bool(call);
  if (call->failed)
    return NULL;
  int result = is_saved ? 0 : save();
  if (result < 0)
    return new_int(call, result);
  struct termios settings = original;
  if (is_raw) {
    cfmakeraw(&settings);
    settings.c_oflag = original.c_oflag;
  }
  return new_result(call, tcsetattr(STDIN_FILENO, TCSADRAIN, &settings));
}
