/** Reads how much memory the machine has free, and each cgroup that limits this process. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { MemoryPool } from '../../../core/index.ts';

interface CgroupVersion {
  /** Finds this process's group in /proc/self/cgroup. */
  readonly membership: RegExp;
  readonly mount: string;
  readonly limit: string;
  readonly usage: string;
  /** The fields of memory.stat that count cached files, which the kernel can drop. */
  readonly caches: readonly string[];
}

const VERSIONS: readonly CgroupVersion[] = [
  {
    membership: /^0::(\/.*)$/m,
    mount: 'sys/fs/cgroup',
    limit: 'memory.max',
    usage: 'memory.current',
    caches: ['active_file', 'inactive_file'],
  },
  {
    membership: /^\d+:memory:(\/.*)$/m,
    mount: 'sys/fs/cgroup/memory',
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    caches: ['total_active_file', 'total_inactive_file'],
  },
];

/** A pool whose files cannot be read is left out. */
export function memoryPoolReader(root = '/'): () => MemoryPool[] {
  const membership = textOf(join(root, 'proc/self/cgroup'));
  const groups = VERSIONS.flatMap((version) =>
    ancestry(version.membership.exec(membership)?.[1])
      .map((path) => ({ version, path, folder: join(root, version.mount, path) }))
      .filter(({ folder }) => existsSync(join(folder, version.limit))),
  );
  const meminfo = join(root, 'proc/meminfo');
  return () => {
    const pools = groups.map(({ version, path, folder }) => readCgroup(version, path, folder));
    return [readMachine(meminfo), ...pools].filter(
      (pool): pool is MemoryPool => pool !== undefined && pool.freeBytes >= 0,
    );
  };
}

function readMachine(meminfo: string): MemoryPool {
  const text = textOf(meminfo);
  return {
    name: 'the machine',
    freeBytes: 1024 * fieldOf(text, 'MemAvailable:'),
    totalBytes: 1024 * fieldOf(text, 'MemTotal:'),
  };
}

function readCgroup(version: CgroupVersion, path: string, folder: string): MemoryPool | undefined {
  const totalBytes = parseInt(textOf(join(folder, version.limit)));
  // For no limit, version 2 has "max", and version 1 nearly 2^63.
  if (!Number.isSafeInteger(totalBytes)) return undefined;
  const stat = textOf(join(folder, 'memory.stat'));
  const cached = version.caches.reduce((sum, name) => sum + fieldOf(stat, name), 0);
  const used = parseInt(textOf(join(folder, version.usage))) - cached;
  return { name: `cgroup ${path}`, freeBytes: Math.max(0, totalBytes - used), totalBytes };
}

function ancestry(path: string | undefined): string[] {
  if (path === undefined) return [];
  return path === '/' ? [path] : [path, ...ancestry(dirname(path))];
}

/** NaN if the field is missing. */
function fieldOf(text: string, name: string): number {
  const start = `\n${text}`.indexOf(`\n${name} `);
  return start < 0 ? NaN : parseInt(text.slice(start + name.length));
}

function textOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
