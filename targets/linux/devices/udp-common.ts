/** What makes the native and the plain UDP socket behave alike. */
import type { HostPort } from '../../../core/index.ts';
import { errnoError } from '../files/files.ts';

/** The most senders that a socket remembers. */
export const MAX_CACHED_REMOTES = 1024;

export type Family = 4 | 6;

export function familyOf(host: string): Family {
  return host.includes(':') ? 6 : 4;
}

/**
 * Checks an endpoint, and spells its host as the sender of a packet from there is spelled.
 * `normalize` does that for an address with no `%device`, and throws if it is not of this family.
 */
export function canonicalHost(
  { host, port }: HostPort,
  family: Family,
  normalize: (ip: string, family: Family) => string,
): string {
  if (!Number.isInteger(port) || port < 0 || port > 0xffff) {
    throw new RangeError(`${port} is not a UDP port; give one up to 65535`);
  }
  const scopeStart = family === 6 && host.includes('%') ? host.indexOf('%') : host.length;
  try {
    return normalize(host.slice(0, scopeStart), family) + host.slice(scopeStart);
  } catch (cause) {
    throw new Error(`"${host}" is not an IPv${family} address`, { cause });
  }
}

const BIND_FAILURES: Partial<Record<string, string>> = {
  EADDRINUSE: 'address in use; stop the program that holds it, or choose another port',
  EADDRNOTAVAIL: 'no interface has this address; choose one that this machine has',
  EACCES: 'permission denied; run as root, or choose a port above 1023',
  EAFNOSUPPORT: 'the kernel lacks this address family; enable it, or listen on the other one',
  ENODEV: 'no such interface; name an existing one after the %',
  EINVAL: 'invalid address; a link-local one must end in %interface',
};

export function bindError({ host, port }: HostPort, code: string, protocol = 'UDP'): Error {
  const reason = BIND_FAILURES[code] ?? code;
  return errnoError(code, `cannot listen on ${host} ${protocol} port ${port}: ${reason}`);
}

/** Clears itself when full: forged senders cost no memory, and real ones return with a packet. */
export class RemoteCache<Key, Remote> {
  private readonly remotes = new Map<Key, Remote>();

  get(key: Key): Remote | undefined {
    return this.remotes.get(key);
  }

  add(key: Key, remote: Remote): Remote {
    if (this.remotes.size >= MAX_CACHED_REMOTES) this.remotes.clear();
    this.remotes.set(key, remote);
    return remote;
  }
}
