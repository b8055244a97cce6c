/** Commands that look at this node. */
import { basicTypes, option } from '../../util/options.ts';
import { defineCommand } from '../../kernel/command.ts';
import { LOG_LEVELS, formatLogEntry, isAtLeast, type LogEntry } from '../../kernel/log.ts';
import { MEMORY_REMEDY, describeMemory, type MemoryStatus } from '../memory.ts';
import type { NetworkStack } from '../stack/stack.ts';
import type { PluginStatus } from '../../kernel/supervisor.ts';
import { formatDuration, table } from '../../util/text.ts';

export interface Status {
  address: string;
  publicKey: string;
  protocol: number;
  uptime: number;
  peersUp: number;
  sessions: number;
  plugins: PluginStatus[];
  /** Present only while another node reports a twin of this one. */
  warning?: string;
  /** Absent if the machine does not tell. */
  memory?: MemoryStatus;
}

export const statusCommand = defineCommand({
  name: 'status',
  summary: 'Show the node and its plugins',
  args: {},
  show: (status: Status) =>
    [
      table([
        ['Address', status.address],
        ['Public key', status.publicKey],
        ['Running for', formatDuration(status.uptime)],
        ['Peers up', String(status.peersUp)],
        ['Sessions', String(status.sessions)],
      ]),
      table([
        ['PLUGIN', 'STATE', ''],
        ...status.plugins.map(({ name, state, detail }) => [name, state, detail]),
      ]),
      ...status.plugins.flatMap(({ name, problems = [] }) =>
        problems.map(({ detail, remedy }) => `problem: ${name}: ${detail}; ${remedy}`),
      ),
      ...(status.memory?.isShort
        ? [`problem: ${describeMemory(status.memory)}; ${MEMORY_REMEDY}`]
        : []),
      ...(status.warning ? [`warning: ${status.warning}`] : []),
    ].join('\n\n'),
});

export const statsCommand = defineCommand({
  name: 'stats',
  summary: 'Show the counters',
  args: {},
  show: (counters: Record<string, number>) =>
    table(Object.entries(counters).map(([name, value]) => [name, String(value)])),
});

export const logCommand = defineCommand({
  name: 'log',
  summary: 'Show the recent log',
  args: {
    follow: option(basicTypes.boolean, '0', 'Keep showing new messages.'),
    level: option(basicTypes.oneOf(...LOG_LEVELS), 'debug', 'The least severe messages to show.'),
  },
  show: (entries: LogEntry[]) => entries.map(formatLogEntry).join('\n'),
  showEvent: formatLogEntry,
  isEndless: ({ follow }) => follow,
});

export function serveStatus({ runtime, kernel, links, mesh }: NetworkStack): void {
  const { commands, supervisor } = kernel;
  const { scope, identity, log } = runtime;

  commands.handle(scope, statusCommand, () => ({
    address: identity.id.address,
    publicKey: identity.id.publicKey,
    protocol: runtime.protocol.version,
    uptime: log.uptime,
    peersUp: links.allUp().length,
    sessions: mesh.sessions.size,
    plugins: supervisor.status(),
    warning: runtime.twins.warning,
    memory: runtime.memory.look(),
  }));
  commands.handle(scope, statsCommand, () => {
    runtime.platform.forwarder?.collectReports();
    return runtime.counters.snapshot();
  });

  commands.handle(scope, logCommand, ({ follow, level }, call) => {
    const recent = log.recent.filter((entry) => isAtLeast(entry.level, level));
    if (!follow) return recent;
    recent.forEach((entry) => call.emit(entry));
    log.entries.on(call.scope, (entry) => {
      if (isAtLeast(entry.level, level)) call.emit(entry);
    });
    return new Promise<never>(() => {});
  });
}
