/** `weft run --user`. */
import { existsSync, mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { eventually, forNobody, inLab, inNamespaces, json, untilReaches } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const NOBODY = 65534;
const rootHelperOf = ({ child: { pid } }) =>
  Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));

needingRoot(test)(
  'the daemon keeps three capabilities, and still reloads a config that only root can read',
  inLab(async (lab) => {
    const [router, [other]] = [forNobody(lab), inNamespaces(lab, 1)];
    router.cableTo(other);
    await Promise.all([router.start('--user', 'nobody'), other.start()]);
    const { pid } = router.daemon.child;
    for (const thread of readdirSync(`/proc/${pid}/task`)) {
      const status = readFileSync(`/proc/${pid}/task/${thread}/status`, 'utf8');
      assert.match(status, /Uid:(\t65534){4}\nGid:(\t65534){4}\n[^]*Groups:\s*\n/);
      assert.match(status, Number(thread) === pid ? /CapPrm:\t0+3400\n/ : /CapPrm:\t0+\n/);
    }
    assert.match(
      readFileSync(`/proc/${pid}/status`, 'utf8'),
      /CapBnd:\t0+3400\n[^]*NoNewPrivs:\t1/,
    );

    await json(router, 'config', 'set', 'tun.device', 'mesh1');
    await json(router, 'config', 'set', 'udp.listen', '0.0.0.0:53');
    assert.equal([statSync(router.config).uid, statSync(router.config).mode & 0o777], [0, 0o600]);
    assert.equal((await json(router, 'reload')).plugins.sort(), ['tun', 'udp']);
    await untilReaches(other, router);
    await router.place.output('ping', '-c', '1', '-W', '10', '-I', 'mesh1', other.address);

    await json(router, 'announce', 'kept');
    assert.is(statSync(join(router.folder, 'state/regex')).uid, NOBODY);
    assert.not.ok(existsSync(`${router.socket}.config`));
    const held = `/proc/${rootHelperOf(router.daemon)}/fd/3`;
    assert.ok(existsSync(held));
    await router.daemon.stop('SIGKILL');
    await eventually('the root helper to tidy up', () => !existsSync(held));
  }),
);

needingRoot(test)(
  'a missing file or a dead root helper fails the reload, not the node',
  inLab(async (lab) => {
    const router = forNobody(lab);
    await router.start('--user', 'nobody');
    await lab.loopback.output('mv', router.config, `${router.config}.away`);
    router.daemon.child.kill('SIGHUP');
    await eventually('the complaint', () =>
      /not reloaded.*No such file/.test(router.daemon.stderr),
    );
    await lab.loopback.output('mv', `${router.config}.away`, router.config);
    await json(router, 'reload');

    process.kill(rootHelperOf(router.daemon), 'SIGKILL');
    assert.match((await router.weft('reload')).stderr, 'has died; restart the daemon');
    assert.is((await json(router, 'status')).address, router.address);
  }),
);

needingRoot(test)(
  'a state_dir that holds other things is not given away, and an unknown user is refused',
  inLab(async (lab) => {
    const router = forNobody(lab);
    const state = join(router.folder, 'state');
    mkdirSync(state);
    writeFileSync(join(state, 'passwd'), '');
    await router.start('--user', 'nobody');
    assert.match(router.daemon.stderr, 'it is shared');
    assert.is(statSync(state).uid, 0);

    const { status, stderr } = await router.weft('run', '--user', 'no-such-user');
    assert.is(status, 2);
    assert.match(stderr, 'has no user "no-such-user"');
  }),
);

test.run();
