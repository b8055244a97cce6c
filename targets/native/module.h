/* The functions that JavaScript calls. ../linux/addon.ts describes them. */
#pragma once

#include "batch.h"

/* ../linux/addon.ts has the same number. */
enum { ABI_VERSION = 7 };

typedef js_value exported(struct call *call);

/* Each function by its name in JavaScript and in C. The binding exports them all. */
#define FOR_EACH_EXPORT(X)                                                                         \
  X(cipherCreate, cipher_create)                                                                   \
  X(cipherSeal, cipher_seal)                                                                       \
  X(cipherOpen, cipher_open)                                                                       \
  X(cipherDestroy, cipher_destroy)                                                                 \
  X(watch, watch_start)                                                                            \
  X(unwatch, watch_stop)                                                                           \
  X(addressParse, address_parse)                                                                   \
  X(addressHost, address_host)                                                                     \
  X(addressPort, address_port)                                                                     \
  X(udpOpen, udp_open)                                                                             \
  X(udpProbeGso, udp_probe_gso)                                                                    \
  X(udpEnableGro, udp_enable_gro)                                                                  \
  X(udpSend, udp_send)                                                                             \
  X(udpRead, udp_read)                                                                             \
  X(tunAttach, tun_attach)                                                                         \
  X(tunConfigure, tun_configure)                                                                   \
  X(tunRead, tun_read)                                                                             \
  X(tunWrite, tun_write)                                                                           \
  X(privilegesLimit, privileges_limit)                                                             \
  X(privilegesSetUser, privileges_set_user)                                                        \
  X(privilegesRaise, privileges_raise)                                                             \
  X(processReplace, process_replace)                                                               \
  X(udpLimitHops, udp_limit_hops)                                                                  \
  X(udpSetMark, udp_set_mark)                                                                      \
  X(ethernetOpen, ethernet_open)                                                                   \
  X(netlinkOpen, netlink_open)                                                                     \
  X(memoryTrim, memory_trim)

#define DECLARE_EXPORT(name, function) exported function;
FOR_EACH_EXPORT(DECLARE_EXPORT)
