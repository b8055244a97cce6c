/** The QuickJS package of every CPU. Each is built once, since that takes most of the time. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readTree, sizeOf } from '../../firmware/tree.ts';
import { BUILD_TARGETS } from '../../targets/builds.ts';
import { assertExchanges } from '../support/exchange.js';
import { firmware, unpackIpk } from '../support/firmware.js';
import { inLab } from '../support/lab.js';
import { needingData, needingRoot } from '../support/needs.js';
import { assertPrimitives } from '../support/primitives.js';

const MAX_PACKAGE_BYTES = 1_000_000;
const MAX_UNPACKED_BYTES = 2_500_000;

const plain = (...command) => ({ command, hasAes: false });
const withAes = (...command) => ({ command, hasAes: true });

/** The daemon runs on the first, which is the least that the target must run on. */
const MACHINES = {
  'openwrt-mips': [plain('qemu-mips', '-cpu', '24Kc')],
  'openwrt-mipsel': [plain('qemu-mipsel', '-cpu', '24Kc')],
  'openwrt-arm': [plain('qemu-arm', '-cpu', 'cortex-a9,vfp=off,neon=off')],
  'openwrt-armv7': [plain('qemu-arm', '-cpu', 'cortex-a9,neon=off')],
  'openwrt-aarch64': [withAes('qemu-aarch64', '-cpu', 'cortex-a53')],
  // libsodium has other code for SSE2, SSSE3 and AVX2.
  'openwrt-x86_64': [
    plain('qemu-x86_64', '-cpu', 'qemu64'),
    plain('qemu-x86_64', '-cpu', 'core2duo'),
    withAes('qemu-x86_64', '-cpu', 'max'),
  ],
};

const sizes = {};

for (const { name, cpu } of BUILD_TARGETS.filter(({ system }) => system === 'openwrt')) {
  needingRoot(test)(
    `${name} on QuickJS exchanges traffic with Node`,
    inLab(async (lab) => {
      const { named } = await firmware(lab, 'build', '--target', name, '--runtime', 'quickjs');
      const root = unpackIpk(named(/\.ipk$/), join(lab.folder, 'root'));
      const packed = Math.max(...[/\.ipk$/, /\.apk$/].map((kind) => statSync(named(kind)).size));
      sizes[name] = { packed, unpacked: sizeOf(readTree(root)) };
      const command = [...MACHINES[name][0].command, join(root, 'usr/bin/weft')];
      await assertExchanges(lab, command, /^QuickJS v0\./, cpu);
    }),
  );

  needingData(test)(
    `${name} on QuickJS gives the published answers`,
    inLab((lab) => assertPrimitives(lab, cpu, MACHINES[name])),
  );
}

needingRoot(test)('every package is within 1 MB, and 2.5 MB unpacked', () => {
  assert.equal(Object.keys(sizes).sort(), Object.keys(MACHINES).sort());
  const tooLarge = Object.entries(sizes).filter(
    ([, { packed, unpacked }]) => packed > MAX_PACKAGE_BYTES || unpacked > MAX_UNPACKED_BYTES,
  );
  assert.equal(tooLarge, []);
});

test.run();
