/* Reads and writes a TUN device. */
#include "host.h"
#include "module.h"
#include "offload.h"

/* A wake-up reads no more once it has this many packets, so that a whole frame still fits. */
enum { PACKET_BUDGET = MAX_BATCH - MAX_FRAME_SEGMENTS };

/* Longer than any frame, because the kernel cuts off silently what does not fit. */
static uint8_t received[IPV6_HEADER_BYTES + MAX_IP_BYTES + 1];

static long read_frame(struct rx_queue *rx, int fd, bool offload) {
  struct virtio_net_hdr virtio = {0};
  size_t virtio_bytes = offload ? sizeof virtio : 0;
  struct iovec parts[] = {{&virtio, virtio_bytes}, {received, sizeof received}};
  long result = SYSCALL(readv, fd, parts, 2);
  if (result <= 0)
    return result;
  if ((size_t)result <= virtio_bytes || result - virtio_bytes == sizeof received)
    rx_drop(rx);
  else
    segment(rx, &virtio, received, result - virtio_bytes);
  return result;
}

js_value tun_read(struct call *call) {
  int fd = arg_fd(call);
  bool offload = arg_bool(call);
  struct rx_queue rx;
  arg_rx_queue(call, &rx);
  if (call->failed)
    return NULL;

  long result;
  do
    result = read_frame(&rx, fd, offload);
  while (result > 0 && rx.seen < PACKET_BUDGET && !rx.has_stopped);
  return rx_finish(&rx, result);
}

js_value tun_write(struct call *call) {
  int fd = arg_fd(call);
  bool offload = arg_bool(call);
  struct batch batch;
  arg_batch(call, &batch);
  if (call->failed)
    return NULL;

  int dropped = 0;
  for (int row = 0; row < batch.count;) {
    struct frame frame;
    const struct iovec *packets = batch.packets + row;
    int taken = offload ? coalesce(&frame, packets, batch.count - row) : 1;
    long result = offload ? SYSCALL(writev, fd, frame.parts, frame.part_count)
                          : SYSCALL(writev, fd, packets, 1);
    if (result <= 0)
      dropped += taken;
    row += taken;
  }
  return new_int(call, dropped);
}
