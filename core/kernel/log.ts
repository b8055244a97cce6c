import type { Clock } from '../util/clock.ts';
import { printable } from '../util/text.ts';
import { TokenBucket } from '../util/token-bucket.ts';
import { Emitter } from './scope.ts';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const MAX_RECENT_ENTRIES = 500;
const MAX_MESSAGE_LENGTH = 600;
/** Limits each logger, since untrusted input can provoke some messages. */
const ENTRY_RATE = { perSecond: 5, burst: 200 };

export interface LogEntry {
  /** Seconds since the start, because the machine's date is often wrong. */
  readonly uptime: number;
  readonly level: LogLevel;
  readonly source: string;
  readonly message: string;
}

export type Logger = Readonly<Record<LogLevel, (message: string) => void>>;

export function isAtLeast(level: LogLevel, threshold: LogLevel): boolean {
  return LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(threshold);
}

export function formatLogEntry({ uptime, level, source, message }: LogEntry): string {
  return `[${uptime.toFixed(3).padStart(9)}] ${level} ${source}: ${message}`;
}

export class Log {
  level: LogLevel = 'info';
  readonly recent: LogEntry[] = [];
  readonly entries = new Emitter<[LogEntry]>();
  private readonly startedAt: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = clock.now();
  }

  get uptime(): number {
    return Math.round(this.clock.now() - this.startedAt) / 1000;
  }

  logger(source: string): Logger {
    const rateLimit = new TokenBucket(this.clock, ENTRY_RATE);
    let omitted = 0;
    const at = (level: LogLevel) => (message: string) => {
      if (!isAtLeast(level, this.level)) return;
      if (!rateLimit.take()) {
        omitted++;
        return;
      }
      this.add(level, source, omitted > 0 ? `${message} (${omitted} messages omitted)` : message);
      omitted = 0;
    };
    return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  }

  private add(level: LogLevel, source: string, text: string): void {
    const message = printable(text.slice(0, MAX_MESSAGE_LENGTH).replace(/\s*\n\s*/g, ' '));
    const entry = { uptime: this.uptime, level, source, message };
    if (this.recent.push(entry) > MAX_RECENT_ENTRIES) this.recent.shift();
    this.entries.emit(entry);
  }
}
