/** Gives up root, and keeps only the network capabilities. */
import { readFileSync } from 'node:fs';
import { UsageError, messageOf } from '../../core/index.ts';
import { errnoName, type Addon, type Result } from './addon.ts';
import { codeOf } from './files/files.ts';
import { isIoUringThread, isUnderQemuUser, ownThreads, type Thread } from './threads.ts';

/** Bits in a set of capabilities. */
export const Capability = { BindLowPorts: 1 << 10, NetAdmin: 1 << 12, NetRaw: 1 << 13 } as const;

/** A reload may name another device or port, so these are needed for as long as the node runs. */
const NETWORK_CAPABILITIES = Capability.BindLowPorts | Capability.NetAdmin | Capability.NetRaw;

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
}

export function accountOf(name: string): Account {
  const entry = readFileSync('/etc/passwd', 'utf8')
    .split('\n')
    .map((line) => line.split(':'))
    .find(([user]) => user === name);
  if (!entry) {
    throw new UsageError(`/etc/passwd has no user "${name}"; add one, or leave out --user`);
  }
  return { name, uid: Number(entry[2]), gid: Number(entry[3]) };
}

/** This process's effective capabilities, of the first 31. */
export function ownCapabilities(): number {
  const hex = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'latin1'))?.[1] ?? '0';
  return Number(BigInt(`0x${hex}`) & 0x7fffffffn);
}

/** Node 20.3 to 20.11.0 start such threads before any script runs, and they can never give up root. */
export function hasAvoidableIoUringThreads(): boolean {
  return process.env.UV_USE_IO_URING !== '0' && ownThreads().some(isIoUringThread);
}

/** Replaces this process with `command`, under the same id. It returns only if that failed. */
export function restartWithoutIoUring(command: readonly string[], addon: Addon): void {
  const argv = command.map((argument) => Buffer.from(`${argument}\0`));
  const table = new Int32Array(2 * argv.length);
  let offset = 0;
  for (const [row, { length }] of argv.entries()) {
    table.set([offset, length], 2 * row);
    offset += length;
  }
  process.env.UV_USE_IO_URING = '0';
  addon.processReplace(new Uint8Array(Buffer.concat(argv)).buffer, table, argv.length);
}

/** Only the main thread keeps capabilities; without the addon, no thread does. */
export function dropPrivileges(account: Account, addon: Addon | undefined): void {
  const { name, uid, gid } = account;
  const kept = NETWORK_CAPABILITIES & ownCapabilities();
  const check = (result: Result = 0): void => {
    if (result < 0) throw new Error(errnoName(result));
  };
  try {
    check(addon?.privilegesLimit(kept));
    // A Node that links the system's libuv, as Debian's does, may refuse to do this itself, for fear
    // of io_uring's threads. We look for those afterwards.
    if (addon) check(addon.privilegesSetUser(uid | 0, gid | 0));
    else setUserWithoutAddon(account);
    check(addon?.privilegesRaise(kept));
  } catch (cause) {
    const needs =
      codeOf(cause) === 'ERR_INVALID_STATE'
        ? 'on this Node, that needs the addon'
        : 'that needs CAP_SETUID, CAP_SETGID and CAP_SETPCAP';
    throw new Error(`cannot become user ${name} (${messageOf(cause)}); ${needs}`, { cause });
  }
  refusePrivilegedThreads(account, kept);
}

function setUserWithoutAddon({ uid, gid }: Account): void {
  process.setgroups!([]);
  process.setgid!(gid);
  process.setuid!(uid);
}

function refusePrivilegedThreads({ name, uid, gid }: Account, kept: number): void {
  const isDropped = ({ uids, gids, groups, permittedCapabilities }: Thread): boolean =>
    uids.every((id) => id === uid) &&
    [...gids, ...groups].every((id) => id === gid) &&
    (permittedCapabilities & ~BigInt(kept)) === 0n;
  const privileged = ownThreads().filter((thread) => !isDropped(thread));
  if (privileged.length === 0) return;

  const hasIoUring = privileged.some(isIoUringThread);
  // The emulator has one thread of its own, which runs none of our code and which we cannot change.
  if (privileged.length === 1 && !hasIoUring && isUnderQemuUser()) return;
  const names = privileged.map((thread) => thread.name).join(', ');
  const remedy = hasIoUring ? '; start Weft with UV_USE_IO_URING=0 in its environment' : '';
  throw new Error(
    `cannot become user ${name}: these threads kept root's rights: ${names}${remedy}`,
  );
}
