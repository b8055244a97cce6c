import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { memoryPoolReader } from '../../targets/linux/platform/memory.ts';

const MEMINFO =
  'MemTotal:          58000 kB\nMemFree:            9000 kB\nMemAvailable:      21000 kB\n';
const MACHINE = { name: 'the machine', freeBytes: 21_000 * 1024, totalBytes: 58_000 * 1024 };

function poolsIn(files) {
  const root = mkdtempSync(join(tmpdir(), 'weft-'));
  try {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), text);
    }
    return memoryPoolReader(root)();
  } finally {
    rmSync(root, { recursive: true });
  }
}

test("a parent cgroup's limit counts, and cached files count as free", () => {
  const pools = poolsIn({
    'proc/meminfo': MEMINFO,
    'proc/self/cgroup': '0::/system.slice/weft.service\n',
    'sys/fs/cgroup/system.slice/weft.service/memory.max': 'max\n',
    'sys/fs/cgroup/system.slice/memory.max': '1000\n',
    'sys/fs/cgroup/system.slice/memory.current': '990\n',
    'sys/fs/cgroup/system.slice/memory.stat': 'file 500\ninactive_file 30\nactive_file 200\n',
  });
  assert.equal(pools, [
    MACHINE,
    { name: 'cgroup /system.slice', freeBytes: 240, totalBytes: 1000 },
  ]);
});

test('a container sees its own cgroup of version 1 at the root', () => {
  const poolsWith = (limit) =>
    poolsIn({
      'proc/self/cgroup': '5:cpu:/\n4:memory:/docker/1234\n0::/\n',
      'sys/fs/cgroup/memory/memory.limit_in_bytes': `${limit}\n`,
      'sys/fs/cgroup/memory/memory.usage_in_bytes': '900\n',
      'sys/fs/cgroup/memory/memory.stat':
        'active_file 1\ntotal_inactive_file 20\ntotal_active_file 5\n',
    });
  assert.equal(poolsWith(1000), [{ name: 'cgroup /', freeBytes: 125, totalBytes: 1000 }]);
  assert.equal(poolsWith('9223372036854771712'), []);
});

test('what cannot be read is left out', () => {
  assert.equal(poolsIn({}), []);
  const files = {
    'proc/meminfo': 'MemTotal: 58000 kB\n',
    'proc/self/cgroup': '0::/\n',
    'sys/fs/cgroup/memory.max': '1000\n',
  };
  assert.equal(poolsIn(files), []);
});

test.run();
