/* A plugin that found a bug in QuickJS could run any code. This leaves such code nothing to use. */
#include "confine.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>

#if defined(__x86_64__)
#define OWN_ABI AUDIT_ARCH_X86_64
#elif defined(__aarch64__)
#define OWN_ABI AUDIT_ARCH_AARCH64
#elif defined(__arm__)
#define OWN_ABI AUDIT_ARCH_ARM
#elif defined(__MIPSEL__)
#define OWN_ABI AUDIT_ARCH_MIPSEL
#else
#define OWN_ABI AUDIT_ARCH_MIPS
#endif

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ALLOW(name) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), RETURN(SECCOMP_RET_ALLOW)

static struct sock_filter FILTER[] = {
    /* Another ABI's calls have other numbers. */
    LOAD(arch),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, OWN_ABI, 1, 0),
    RETURN(SECCOMP_RET_KILL),
    LOAD(nr),
    ALLOW(read),
    ALLOW(write),
    ALLOW(brk),
    ALLOW(munmap),
    ALLOW(mremap),
    ALLOW(mprotect),
    ALLOW(exit_group),
#ifdef SYS_mmap2
    ALLOW(mmap2),
    ALLOW(clock_gettime64),
#else
    ALLOW(mmap),
    ALLOW(clock_gettime),
#endif
    RETURN(SECCOMP_RET_ERRNO | EPERM),
};

/* Whatever started the daemon may have left descriptors open. */
static bool close_inherited(void) {
  DIR *folder = opendir("/proc/self/fd");
  for (struct dirent *entry; folder && (entry = readdir(folder));) {
    int fd = atoi(entry->d_name);
    if (fd > STDERR_FILENO && fd != dirfd(folder))
      close(fd);
  }
  return folder && closedir(folder) == 0;
}

bool confine(size_t memory_bytes) {
  struct sock_fprog program = {sizeof FILTER / sizeof *FILTER, FILTER};
  return close_inherited() &&
         setrlimit(RLIMIT_AS, &(struct rlimit){memory_bytes, memory_bytes}) == 0 &&
         setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0 &&
         prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}
