/** `weft demo` leaves nothing behind, even when it cannot print. */
import { mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { WEFT, eventually, inLab } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

function commandLineOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'latin1');
  } catch {
    return '';
  }
}

// The first fails before any daemon starts, and the second while all three run.
for (const [redirection, complaint] of [
  ['>/dev/full', /cannot write to standard output/],
  ['| head -n 4 >/dev/null', /^$/],
]) {
  needingRoot(test)(
    `demo ${redirection} takes its lab down`,
    inLab(async (lab) => {
      const folder = join(lab.folder, 'tmp');
      mkdirSync(folder);
      // A private /run hides the namespaces of other tests.
      const script = `mount -t tmpfs run /run && { "$@" demo ${redirection}; ls /run/netns; }`;
      const { stdout, stderr } = await lab.loopback.run(
        ...['env', `TMPDIR=${folder}`, 'unshare', '--mount', 'sh', '-c', script, 'sh', ...WEFT],
      );
      assert.match(stderr, complaint);
      assert.is(stdout, '', 'no namespace is left');
      assert.equal(readdirSync(folder), []);
      await eventually('the daemons to end', () =>
        readdirSync('/proc').every((pid) => !commandLineOf(pid).includes(folder)),
      );
    }),
  );
}

test.run();
