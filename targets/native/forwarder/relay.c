/* From one link to another, by the switch header. ../../../core/net/mesh/labels.ts is the model. */
#include "forwarder.h"

#include <string.h>

static size_t label_length(int port) {
  return port < LONG_LABEL ? 1 : 2;
}

int next_port(const uint8_t *packet, size_t length) {
  if (length < SWITCH_FIXED_BYTES || length < switch_header_length(packet))
    return MALFORMED;
  size_t label_bytes = packet[SWITCH_LABEL_BYTES], cursor = packet[SWITCH_CURSOR];
  if (label_bytes > MAX_LABEL_BYTES || cursor > label_bytes)
    return MALFORMED;
  if (cursor == label_bytes)
    return ARRIVED;
  const uint8_t *label = packet + SWITCH_FIXED_BYTES + cursor;
  if (label[0] < LONG_LABEL)
    return label[0];
  return cursor + 1 == label_bytes ? MALFORMED : get16(label) - (LONG_LABEL << 8);
}

static bool is_looping(const uint8_t *packet) {
  return packet[SWITCH_HOPS] >= MAX_HOPS - 1 || get32(packet + SWITCH_MARK) == forwarder.mark;
}

static size_t next_label_length(const uint8_t *packet) {
  return label_length(packet[SWITCH_FIXED_BYTES + packet[SWITCH_CURSOR]]);
}

/* Swaps the label ahead for one that leads back. If both are as long, `copy` may be the packet. */
static void advance(uint8_t *copy, const uint8_t *packet, size_t length, int in_port) {
  size_t offset = SWITCH_FIXED_BYTES + packet[SWITCH_CURSOR];
  size_t read = next_label_length(packet), written = label_length(in_port);
  if (copy != packet) {
    memcpy(copy, packet, offset);
    copy_payload(copy + offset + written, packet + offset + read, length - offset - read);
  }
  if (written == 1)
    copy[offset] = in_port;
  else
    put16(copy + offset, LONG_LABEL << 8 | in_port);
  copy[SWITCH_LABEL_BYTES] += written - read;
  copy[SWITCH_CURSOR] += written;

  int hops = ++copy[SWITCH_HOPS];
  if ((hops & (hops - 1)) == 0)
    put32(copy + SWITCH_MARK, forwarder.mark);
}

bool relay(struct peer *from, int port, int ecn, uint8_t *packet, size_t length) {
  struct peer *to = port < MAX_PORTS ? forwarder.links[port] : NULL;
  if (!forwarder.relays || !can_send(to) || to == from || to->is_shortcut || is_looping(packet))
    return false;
  if (ecn == ECN_CE && !carries_ecn(to))
    return false;
  size_t new_length = length - next_label_length(packet) + label_length(from->port);
  if (new_length + SEAL_BYTES > to->mtu) {
    raise_barrier(&from->barrier);
    return false;
  }
  if (new_length == length && to->to.socket->kind == UDP_SOCKET) {
    advance(packet, packet, length, from->port);
    send_in_place(to, ecn, packet, length);
  } else {
    advance(begin_frame(to, ecn), packet, length, from->port);
    end_frame(new_length);
  }
  count_sent(to, 1, new_length, new_length + SEAL_BYTES);
  count(&forwarder.totals, TOTAL_RELAYED, 1);
  count(&forwarder.totals, TOTAL_PACKETS, 1);
  return true;
}
