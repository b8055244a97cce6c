/* Reads and writes a TUN device. */
#include "host.h"
#include "module.h"
#include "offload.h"

/* A wake-up reads no more once it has this many packets, so that a whole frame still fits. */
enum { PACKET_BUDGET = MAX_BATCH - MAX_FRAME_SEGMENTS };

long read_frame(struct tun_input *input, int fd, bool offload) {
  input->virtio = (struct virtio_net_hdr){0};
  size_t virtio_bytes = offload ? sizeof input->virtio : 0;
  struct iovec parts[] = {{&input->virtio, virtio_bytes}, {input->ip, sizeof input->ip}};
  long result = SYSCALL(readv, fd, parts, 2);
  bool is_whole = result > (long)virtio_bytes && result - virtio_bytes < sizeof input->ip;
  input->length = is_whole ? result - virtio_bytes : 0;
  return result;
}

/* Linux takes joined UDP datagrams from 6.2 on. Either thread may find out that this one does not.
 */
static _Atomic int refuses_uso;

int write_packets(int fd, bool offload, const struct iovec *packets, int count) {
  int dropped = 0;
  for (int row = 0; row < count;) {
    struct frame frame;
    int taken = offload ? coalesce(&frame, packets + row, count - row, !refuses_uso) : 1;
    long result = offload ? SYSCALL(writev, fd, frame.parts, frame.part_count)
                          : SYSCALL(writev, fd, packets + row, 1);
    if (result == -EINVAL && taken > 1 && frame.virtio.gso_type == GSO_UDP_L4) {
      refuses_uso = true;
      continue;
    }
    if (result <= 0)
      dropped += taken;
    row += taken;
  }
  return dropped;
}

js_value tun_read(struct call *call) {
  static struct tun_input input;
  int fd = arg_fd(call);
  bool offload = arg_bool(call);
  struct rx_queue rx;
  arg_rx_queue(call, &rx);
  if (call->failed)
    return NULL;

  long result;
  while ((result = read_frame(&input, fd, offload)) > 0) {
    if (input.length > 0)
      segment(&rx, &input.virtio, input.ip, input.length);
    else
      rx_drop(&rx);
    if (rx.seen >= PACKET_BUDGET || rx.has_stopped)
      break;
  }
  return rx_finish(&rx, result);
}

js_value tun_write(struct call *call) {
  int fd = arg_fd(call);
  bool offload = arg_bool(call);
  struct batch batch;
  arg_batch(call, &batch);
  if (call->failed)
    return NULL;
  return new_int(call, write_packets(fd, offload, batch.packets, batch.count));
}
