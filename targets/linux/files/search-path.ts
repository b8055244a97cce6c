/** The PATH for programs that run with root's rights or the daemon's. The caller cannot steer it. */
export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** The user's PATH and then the system's, since `ip` and `nft` are seldom on a user's. */
export function toolPath(): string {
  return [process.env.PATH ?? [], SYSTEM_PATH].flat().join(':');
}
