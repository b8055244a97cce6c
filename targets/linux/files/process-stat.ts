/** A process's times from /proc/PID/stat, in clock ticks. */
import { readFileSync } from 'node:fs';

/** Counted from the end of the program's name, which may hold spaces. */
const Field = { UserTime: 12, SystemTime: 13, StartTime: 20 } as const;

export interface ProcessTimes {
  /** Since the boot. */
  readonly startedAt: number;
  /** In the program and in the kernel. */
  readonly cpu: number;
}

/** Undefined once the process is gone. */
export function timesOfProcess(pid: number): ProcessTimes | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')')).split(' ').map(Number);
    const cpu = fields[Field.UserTime] + fields[Field.SystemTime];
    return { startedAt: fields[Field.StartTime], cpu };
  } catch {
    return undefined;
  }
}
