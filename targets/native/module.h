/* The functions that JavaScript calls. ../linux/addon.ts describes them. */
#pragma once

#include "batch.h"

/* ../linux/addon.ts has the same number. */
enum { ABI_VERSION = 7 };

typedef js_value exported(struct call *call);

/* The binding makes these the module's properties. A NULL name ends the list. */
extern const struct export_entry {
  const char *name;
  exported *function;
} EXPORTS[];

exported cipher_create, cipher_seal, cipher_open, cipher_destroy;
exported watch_start, watch_stop;
exported address_parse, address_host, address_port;
exported udp_open, udp_probe_gso, udp_enable_gro, udp_limit_hops, udp_set_mark, udp_send, udp_read;
exported ethernet_open;
exported netlink_open;
exported tun_attach, tun_configure, tun_read, tun_write;
exported privileges_limit, privileges_set_user, privileges_raise;
exported process_replace;
exported memory_trim;
