/** Writes the daemon's log so that the service manager files each line at the right level. */
import { fstatSync, writeSync } from 'node:fs';
import { formatLogEntry, type LogEntry } from '../../../core/index.ts';

const STDOUT = 1;
const STDERR = 2;
/** While the reader is this far behind, lines are left out. `weft log` still has the latest. */
const MAX_UNREAD_BYTES = 256 << 10;
/** RFC 5424, section 6.2.1. */
const SYSLOG_SEVERITY: Record<LogEntry['level'], number> = { error: 3, warn: 4, info: 6, debug: 7 };

export function logWriter(): (entry: LogEntry) => void {
  // A log reader that goes away must not take the router with it.
  process.stderr.on('error', () => {});
  const hasLevelPrefix = isStderrTheJournal();
  // procd knows two levels: stdout is "info", and stderr is "err".
  const isSplit = process.env.WEFT_LOG === 'split';

  return (entry) => {
    const severity = SYSLOG_SEVERITY[entry.level];
    const prefix = hasLevelPrefix ? `<${severity}>` : '';
    const line = `${prefix}${formatLogEntry(entry)}\n`;
    if (isSplit && severity > SYSLOG_SEVERITY.warn) writeToStdout(line);
    else if (process.stderr.writableLength < MAX_UNREAD_BYTES) process.stderr.write(line);
  };
}

/** The variable alone proves nothing, as a service's children inherit it: see systemd.exec(5). */
function isStderrTheJournal(): boolean {
  const { dev, ino } = fstatSync(STDERR, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

/** An error on process.stdout would end the command. */
function writeToStdout(line: string): void {
  try {
    writeSync(STDOUT, line);
  } catch {
    process.stderr.write(line);
  }
}
