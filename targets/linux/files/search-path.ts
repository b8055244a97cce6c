/** For programs that run with root's rights, or the daemon's: nothing of the caller's choosing. */
export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** The user's own, and then the system's, since tools such as `ip` and `nft` are seldom on a user's. */
export function toolPath(): string {
  return [process.env.PATH ?? [], SYSTEM_PATH].flat().join(':');
}
