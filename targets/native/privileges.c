/* Carries a few capabilities over the change from root to another user. */
#include "host.h"
#include "module.h"

#include <grp.h>
#include <sys/prctl.h>

#include <linux/capability.h>

js_value privileges_limit(struct call *call) {
  uint64_t kept = arg_int(call, 0, INT32_MAX);
  if (call->failed)
    return NULL;

  int result = 0;
  for (int capability = 0; capability < 64 && result == 0; capability++) {
    bool is_held = SYSCALL(prctl, PR_CAPBSET_READ, capability) == 1;
    if (is_held && !(kept >> capability & 1))
      result = SYSCALL(prctl, PR_CAPBSET_DROP, capability);
  }
  if (result == 0)
    result = SYSCALL(prctl, PR_SET_NO_NEW_PRIVS, 1);
  if (result == 0)
    result = SYSCALL(prctl, PR_SET_KEEPCAPS, 1);
  return new_int(call, result);
}

/* libc's functions change every thread, where the system calls would change only this one. */
js_value privileges_set_user(struct call *call) {
  uid_t uid = arg_int(call, INT32_MIN, INT32_MAX);
  gid_t gid = arg_int(call, INT32_MIN, INT32_MAX);
  if (call->failed)
    return NULL;

  bool has_failed = setgroups(0, NULL) < 0 || setgid(gid) < 0 || setuid(uid) < 0;
  return new_int(call, has_failed ? -errno : 0);
}

js_value privileges_raise(struct call *call) {
  uint32_t kept = arg_int(call, 0, INT32_MAX);
  if (call->failed)
    return NULL;

  /* `nft` and hooks need CAP_NET_ADMIN, so child processes inherit it. */
  uint32_t inherited = kept & 1 << CAP_NET_ADMIN;
  struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
  struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {
      {.effective = kept, .permitted = kept, .inheritable = inherited},
  };
  int result = SYSCALL(capset, &header, sets);
  if (result == 0 && inherited)
    result = SYSCALL(prctl, PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_NET_ADMIN);
  return new_int(call, result);
}
