/** A kill, a full disk or a read-only one, at each step of each write. */
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeBackup } from '../../tools/weft/commands/backup-file.ts';
import { ConfigFile } from '../../tools/weft/daemon/config-file.ts';
import { readKey } from '../../tools/weft/files/key-file.ts';
import {
  ROOT,
  WEFT,
  eventually,
  inLab,
  json,
  onLoopback,
  onNode,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const BACKUP = join(ROOT, 'test/fixtures/backup-2.json');
const CAUSES = { ENOSPC: 'the disk is full', EROFS: 'read-only' };

const failing = (step, how) => [
  ...['env', `FAIL_AT=${step}`, `FAIL_BY=${how}`, WEFT[0]],
  ...['--import', join(ROOT, 'test/support/failing-disk.js'), WEFT[1]],
];
/** The faults are injected through Node's own `fs`. */
const stepTest = onNode(test);
const contentOf = (path) => (existsSync(path) ? readFileSync(path, 'latin1') : undefined);

/** Runs the command in a copy of `before`, failing at each step in turn, and has `judge` look. */
async function atEachStep(lab, before, args, judge, ways = ['SIGKILL', 'ENOSPC', 'EROFS']) {
  const tryWay = async (how) => {
    for (let step = 1; ; step++) {
      const folder = join(lab.folder, `${args[0]}-${how}-${step}`);
      cpSync(before, folder, { recursive: true });
      const command = ['--config', join(folder, 'weft'), ...args];
      const { status, stderr } = await lab.loopback.run(...failing(step, how), ...command);
      // Only the clearing up after it may have failed.
      if (status === 0) return assert.ok(step > 3, 'the writes were counted');
      if (how !== 'SIGKILL') assert.match(stderr.replace(/\s+/g, ' '), CAUSES[how]);
      await judge(folder, () => lab.loopback.output(...WEFT, ...command));
    }
  };
  await Promise.all(ways.map(tryWay));
}

function assertUsable(folder) {
  const { config } = new ConfigFile(join(folder, 'weft')).load();
  return readKey(config.node.key_file).id.address;
}

stepTest(
  'init leaves each file whole or absent, and can be run again',
  inLab(async (lab) => {
    const empty = join(lab.folder, 'empty');
    mkdirSync(empty);
    await atEachStep(lab, empty, ['init'], async (folder, again) => {
      const key = contentOf(join(folder, 'weft.key'));
      await again();
      assertUsable(folder);
      if (key) assert.is(contentOf(join(folder, 'weft.key')), key);
    });
  }),
);

stepTest(
  'an edit leaves the old config or the new, and the next one clears up after it',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const old = contentOf(router.config);
    const edit = ['config', 'set', 'tun.mtu', '1300'];
    await atEachStep(lab, router.folder, edit, async (folder, again) => {
      const left = contentOf(join(folder, 'weft'));
      await again();
      assert.ok([old, contentOf(join(folder, 'weft'))].includes(left));
      assert.equal(readdirSync(folder).sort(), ['key', 'weft']);
    });
  }),
);

stepTest(
  'a restore over another node never loses the old key or config, nor leaves half of the new',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const backup = decodeBackup(readFileSync(BACKUP));
    const judge = (folder) => {
      for (const [name, bytes] of Object.entries({ key: backup.key, weft: backup.config })) {
        const [old, now] = [router.folder, folder].map((one) => contentOf(join(one, name)));
        if (now === old) continue;
        assert.is(now, Buffer.from(bytes).toString('latin1'));
        assert.is(contentOf(join(folder, `.${name}.old1`)), old);
      }
      assertUsable(folder);
    };
    await atEachStep(lab, router.folder, ['restore', BACKUP, '--force'], judge, ['SIGKILL']);
  }),
);

stepTest(
  'installing a plugin leaves a config that loads, and a package that is whole',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const file = join(lab.folder, 'chat.weft');
    writeFileSync(file, decodeBackup(readFileSync(BACKUP)).plugins[0].bytes);
    const judge = (folder) => {
      assertUsable(folder);
      const installed = contentOf(join(folder, 'weft.plugins/chat.weft'));
      assert.ok([undefined, contentOf(file)].includes(installed));
    };
    await atEachStep(lab, router.folder, ['plugin', 'install', file], judge, ['SIGKILL', 'ENOSPC']);
  }),
);

stepTest(
  'a daemon that is killed at any step of saving state or of a trial starts again with both',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const call = (name, args) => router.call({ name }, args);
    await router.start();
    await call('announce', { pattern: 'first' });
    await router.daemon.stop();
    const old = contentOf(router.config);
    const edited = `${old}config announce\n\toption pattern 'on-trial'\n`;
    const work = async (step) => {
      await call('announce', { pattern: `step${step}` });
      writeFileSync(router.config, edited);
      await call('config apply', { confirm: 60 });
      await call('config rollback');
    };

    for (let step = 1, hasSurvived = false; !hasSurvived; step++) {
      writeFileSync(router.config, old);
      const doomed = lab.loopback.start(
        ...failing(step, 'SIGKILL'),
        '--config',
        router.config,
        'run',
      );
      const isDead = () => doomed.child.signalCode !== null;
      await eventually('its start', () => isDead() || call('announcements'));
      hasSurvived = await work(step).then(
        () => true,
        () => false,
      );
      const hadEdited = contentOf(router.config) === edited;
      await doomed.stop('SIGKILL');
      await router.start();
      assert.match(JSON.stringify(await call('announcements')), '"first"');
      assert.ok([old, edited].includes(contentOf(router.config)));
      const copies = ['weft', '.weft.rejected'].map((name) => contentOf(join(router.folder, name)));
      assert.ok(!hadEdited || copies.includes(edited), 'the edit is kept somewhere');
      assert.not.match(router.daemon.stderr, 'damaged');
      assert.ok(!hasSurvived || step > 8);
      await router.daemon.stop();
    }
  }),
);

const REAL_FAULTS = {
  ENOSPC: 'head -c 99999 /dev/zero >filler 2>/dev/null',
  EROFS: 'mount -o remount,ro "$PWD"',
};

for (const [code, spoil] of Object.entries(REAL_FAULTS)) {
  needingRoot(test)(
    `on a real file system with ${code}, a node starts and peers, and says what it cannot save`,
    inLab(async (lab) => {
      const [router, peer] = await onLoopback(lab, 2);
      router.dial(peer);
      router.add('node', 'node', { control_socket: router.socket });
      router.add('plugin', 'sampling', {});
      const disk = join(lab.folder, 'disk');
      mkdirSync(disk);
      const script = `mount -t tmpfs -o size=16k none "$0" && cd "$0" && cp ${router.folder}/* .
        ${spoil}; "$@" config set tun.mtu 1300; cmp weft ${router.config} && exec "$@" run`;
      const weft = [...WEFT, '--config', 'weft'];
      const daemon = lab.loopback.start('unshare', '--mount', 'sh', '-c', script, disk, ...weft);
      await peer.start();
      await untilReaches(peer, router);
      assert.match(daemon.stderr.replace(/\s+/g, ' '), CAUSES[code]);
      const { status, stderr } = await router.weft('announce', 'x');
      assert.is(status, 1);
      assert.match(stderr.replace(/\s+/g, ' '), CAUSES[code]);
      assert.ok((await json(router, 'status')).plugins.every(({ state }) => state === 'running'));
    }),
  );
}

test.run();
