/* What Node has built in, and QuickJS lacks. ../../quickjs/native.ts describes these calls. */
#pragma once

#include "binding.h"

#define FOR_EACH_SYSTEM_EXPORT(X)                                                                  \
  X(utf8Encode, utf8_encode)                                                                       \
  X(utf8Decode, utf8_decode)                                                                       \
  X(open, file_open)                                                                               \
  X(close, file_close)                                                                             \
  X(read, file_read)                                                                               \
  X(pread, file_read_at)                                                                           \
  X(write, file_write)                                                                             \
  X(fsync, file_sync)                                                                              \
  X(ftruncate, file_truncate)                                                                      \
  X(fchmod, file_change_mode)                                                                      \
  X(fchown, file_change_owner)                                                                     \
  X(fstat, file_stat)                                                                              \
  X(stat, path_stat)                                                                               \
  X(chmod, path_change_mode)                                                                       \
  X(chown, path_change_owner)                                                                      \
  X(access, path_access)                                                                           \
  X(link, path_link)                                                                               \
  X(symlink, path_symlink)                                                                         \
  X(rename, path_rename)                                                                           \
  X(remove, path_remove)                                                                           \
  X(mkdir, path_make_folder)                                                                       \
  X(readdir, path_read_folder)                                                                     \
  X(readlink, path_read_link)                                                                      \
  X(realpath, path_resolve)                                                                        \
  X(tcpListen, tcp_listen)                                                                         \
  X(tcpConnect, tcp_connect)                                                                       \
  X(unixListen, unix_listen)                                                                       \
  X(unixConnect, unix_connect)                                                                     \
  X(socketPair, socket_pair)                                                                       \
  X(accept, socket_accept)                                                                         \
  X(socketAddress, socket_address)                                                                 \
  X(socketError, socket_error)                                                                     \
  X(shutdown, socket_shut_down)                                                                    \
  X(resetOnClose, socket_reset_on_close)                                                           \
  X(writeSome, write_some)                                                                         \
  X(lookUp, look_up)                                                                               \
  X(interfaces, list_interfaces)                                                                   \
  X(pollSet, poll_set)                                                                             \
  X(pollWait, poll_wait)                                                                           \
  X(waitReadable, wait_readable)                                                                   \
  X(catchSignal, catch_signal)                                                                     \
  X(importModule, import_module)                                                                   \
  X(runJobs, run_jobs)                                                                             \
  X(collectGarbage, collect_garbage)                                                               \
  X(spawn, process_spawn)                                                                          \
  X(wait, process_wait)                                                                            \
  X(kill, process_kill)                                                                            \
  X(exit, process_exit)                                                                            \
  X(processId, process_id)                                                                         \
  X(userId, process_user_id)                                                                       \
  X(umask, process_umask)                                                                          \
  X(workingFolder, process_working_folder)                                                         \
  X(setTitle, process_set_title)                                                                   \
  X(terminalSize, terminal_size)                                                                   \
  X(terminalSetRaw, terminal_set_raw)                                                              \
  X(strerror, describe_errno)                                                                      \
  X(randomFill, random_fill)                                                                       \
  X(hasAesHardware, has_aes_hardware)                                                              \
  X(sha256, hash_sha256)                                                                           \
  X(sha512, hash_sha512)                                                                           \
  X(hmacSha256, hmac_sha256)                                                                       \
  X(encrypt, chacha_encrypt)                                                                       \
  X(decrypt, chacha_decrypt)                                                                       \
  X(x25519, x25519)                                                                                \
  X(x25519Base, x25519_base)                                                                       \
  X(edwardsKeyOf, edwards_key_of)                                                                  \
  X(ed25519Base, ed25519_base)                                                                     \
  X(ed25519Verify, ed25519_verify)                                                                 \
  X(scalarReduce, scalar_reduce)                                                                   \
  X(scalarNegate, scalar_negate)                                                                   \
  X(scalarMultiplyAdd, scalar_multiply_add)

FOR_EACH_SYSTEM_EXPORT(DECLARE_EXPORT)

/* processes.c: where `setTitle` may write. */
void remember_arguments(int argc, char **argv);
/* primitives.c */
void primitives_init(void);
/* guest.c: the main function of a sandboxed plugin's process. */
int run_guest(size_t memory_mib);
