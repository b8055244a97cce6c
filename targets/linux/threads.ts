/** This process's threads. Linux keeps credentials for each thread, not for the process. */
import { readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { codeOf } from './files/files.ts';

const TASKS = '/proc/self/task';

export interface Thread {
  readonly name: string;
  /** The real, effective, saved and file-system ids. */
  readonly uids: readonly number[];
  readonly gids: readonly number[];
  readonly groups: readonly number[];
  readonly permittedCapabilities: bigint;
}

export function ownThreads(): Thread[] {
  return readdirSync(TASKS).flatMap((id) => {
    try {
      return parseStatus(readFileSync(`${TASKS}/${id}/status`, 'latin1'));
    } catch (error) {
      const hasEnded = codeOf(error) === 'ENOENT' || codeOf(error) === 'ESRCH';
      if (hasEnded) return [];
      throw error;
    }
  });
}

/** The kernel starts io_uring's threads, so libc's setuid() does not reach them. */
export function isIoUringThread({ name }: Thread): boolean {
  return name.startsWith('iou-');
}

/** qemu-user answers for /proc/self/exe with the emulated program, and for no other such link. */
export function isUnderQemuUser(): boolean {
  return readlinkSync('/proc/self/exe') !== readlinkSync(`${TASKS}/${process.pid}/exe`);
}

function parseStatus(status: string): Thread {
  const field = (name: string): string => {
    const match = new RegExp(`^${name}:(.*)$`, 'm').exec(status);
    if (!match) throw new Error(`${TASKS} does not give each thread's ${name}`);
    return match[1].trim();
  };
  const numbers = (name: string): number[] => field(name).match(/\d+/g)?.map(Number) ?? [];
  return {
    name: field('Name'),
    uids: numbers('Uid'),
    gids: numbers('Gid'),
    groups: numbers('Groups'),
    permittedCapabilities: BigInt(`0x${field('CapPrm')}`),
  };
}
