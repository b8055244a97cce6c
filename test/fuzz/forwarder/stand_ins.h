/* Included ahead of each of the addon's sources, so that libFuzzer keeps the real functions. */
#define syscall fake_syscall
#define calloc fake_calloc
#define free fake_free
#define pthread_create fake_pthread_create
#define pthread_mutex_lock fake_mutex_lock
#define pthread_mutex_unlock fake_mutex_unlock
