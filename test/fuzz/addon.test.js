/** The addon under AddressSanitizer and UndefinedBehaviorSanitizer. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { compileAddon } from '../../tools/build/addon.ts';
import { ROOT, inLab } from '../support/lab.js';

const SANITIZERS = '-fsanitize=address,undefined -fno-sanitize-recover=all';

test(
  'damaged frames, segments, sealed packets, datagrams and addresses cause no fault',
  inLab(async ({ folder, loopback }) => {
    const [addon, driver, device] = ['weft.node', 'driver.cjs', 'device'].map((name) =>
      join(folder, name),
    );
    compileAddon({ root: ROOT, compiler: `gcc ${SANITIZERS}`, remedy: 'install gcc' }, addon);
    assert.match(
      await loopback.output('readelf', '-W', '--dyn-syms', addon),
      /__asan_[^]*__ubsan_|__ubsan_[^]*__asan_/,
    );
    const entryPoints = [join(ROOT, 'test/fuzz/addon-driver.js')];
    buildSync({ entryPoints, bundle: true, platform: 'node', outfile: driver });
    const libraries = ['libasan.so', 'libubsan.so'].map((name) =>
      String(execFileSync('gcc', [`-print-file-name=${name}`])).trim(),
    );
    // Node frees little as it exits, and the sanitizer cannot cope with every random layout.
    const environment = [`LD_PRELOAD=${libraries.join(':')}`, 'ASAN_OPTIONS=detect_leaks=0'];
    const command = ['env', ...environment, process.execPath, driver, addon, device];
    const done = JSON.parse(await loopback.output('setarch', '-R', ...command));
    for (const [name, count] of Object.entries(done)) assert.ok(count > 100, `${count} ${name}`);
  }),
);

test.run();
