/* The functions that JavaScript calls. ../addon.ts describes them. */
#pragma once

#include "args.h"

typedef napi_value exported(struct call *call);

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
