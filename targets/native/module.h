/* The functions that JavaScript calls. ../linux/addon.ts describes them. */
#pragma once

#include "batch.h"

/* ../linux/addon.ts has the same number. */
enum { ABI_VERSION = 8 };

typedef js_value exported(struct call *call);

/* Each function by its name in JavaScript and in C. The binding exports them all. */
#define FOR_EACH_EXPORT(X)                                                                         \
  X(cipherCreate, cipher_create)                                                                   \
  X(cipherSeal, cipher_seal)                                                                       \
  X(cipherOpen, cipher_open)                                                                       \
  X(cipherDestroy, cipher_destroy)                                                                 \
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
  X(memoryTrim, memory_trim)                                                                       \
  X(forwarderStart, forwarder_start)                                                               \
  X(forwarderRead, forwarder_read)                                                                 \
  X(forwarderCollect, forwarder_collect)                                                           \
  X(forwarderSetSwitch, forwarder_set_switch)                                                      \
  X(forwarderClose, forwarder_close)                                                               \
  X(deviceAddSocket, device_add_socket)                                                            \
  X(deviceAddTun, device_add_tun)                                                                  \
  X(deviceSetReading, device_set_reading)                                                          \
  X(deviceSetFlows, device_set_flows)                                                              \
  X(keysAdd, keys_add)                                                                             \
  X(keysAssign, keys_assign)                                                                       \
  X(keysReserve, keys_reserve)                                                                     \
  X(keysAccept, keys_accept)                                                                       \
  X(peerAddLink, peer_add_link)                                                                    \
  X(peerAddSession, peer_add_session)                                                              \
  X(peerSealWith, peer_seal_with)                                                                  \
  X(peerAllowUnits, peer_allow_units)                                                              \
  X(peerSent, peer_sent)                                                                           \
  X(linkConfigure, link_configure)                                                                 \
  X(linkSetAddress, link_set_address)                                                              \
  X(sessionSetPath, session_set_path)                                                              \
  X(flowAdd, flow_add)

#define DECLARE_EXPORT(name, function) exported function;
FOR_EACH_EXPORT(DECLARE_EXPORT)
