#include "module.h"

/* ../addon.ts has the same number. */
enum { ABI_VERSION = 7 };

static const struct entry {
  const char *name;
  exported *function;
} ENTRIES[] = {
    {"cipherCreate", cipher_create},
    {"cipherSeal", cipher_seal},
    {"cipherOpen", cipher_open},
    {"cipherDestroy", cipher_destroy},
    {"watch", watch_start},
    {"unwatch", watch_stop},
    {"addressParse", address_parse},
    {"addressHost", address_host},
    {"addressPort", address_port},
    {"udpOpen", udp_open},
    {"udpProbeGso", udp_probe_gso},
    {"udpEnableGro", udp_enable_gro},
    {"udpSend", udp_send},
    {"udpRead", udp_read},
    {"tunAttach", tun_attach},
    {"tunConfigure", tun_configure},
    {"tunRead", tun_read},
    {"tunWrite", tun_write},
    {"privilegesLimit", privileges_limit},
    {"privilegesSetUser", privileges_set_user},
    {"privilegesRaise", privileges_raise},
    {"processReplace", process_replace},
    {"udpLimitHops", udp_limit_hops},
    {"udpSetMark", udp_set_mark},
    {"ethernetOpen", ethernet_open},
    {"netlinkOpen", netlink_open},
    {"memoryTrim", memory_trim},
};

static napi_value dispatch(napi_env env, napi_callback_info info) {
  struct call call = {.env = env};
  size_t count = MAX_ARGS;
  void *entry;
  if (napi_get_cb_info(env, info, &count, call.args, NULL, &entry) != napi_ok)
    return throw_error(&call, "cannot read the arguments");
  return ((const struct entry *)entry)->function(&call);
}

NAPI_MODULE_INIT() {
  struct call call = {.env = env};
  for (size_t i = 0; i < sizeof ENTRIES / sizeof *ENTRIES; i++) {
    napi_property_descriptor property = {
        .utf8name = ENTRIES[i].name,
        .method = dispatch,
        .attributes = napi_enumerable,
        .data = (void *)&ENTRIES[i],
    };
    if (napi_define_properties(env, exports, 1, &property) != napi_ok)
      return throw_error(&call, "cannot export a function");
  }
  napi_set_named_property(env, exports, "abiVersion", new_int(&call, ABI_VERSION));
  return exports;
}
