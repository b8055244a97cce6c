/** Today's daemons in one mesh with those of the last release, as it was built. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { eventually, inLab, json, peersUp, untilPings } from '../support/lab.js';
import {
  cableInLine,
  counterOf,
  joinSites,
  needingRelease,
  routeThroughExit,
  routersOf,
  startLine,
} from '../support/lines.js';
import { EchoFlow, assertNoPingLost, assertStreamsBothWays } from '../support/traffic.js';

const releaseTest = needingRelease(test);

for (const builds of ['new-old', 'new-old-new', 'old-new-old', 'old-new-new']) {
  releaseTest(
    `${builds}: no ping is lost and TCP arrives whole, while keys change every second`,
    inLab(async (lab) => {
      const routers = routersOf(lab, builds);
      const [first, last] = [routers[0], routers.at(-1)];
      cableInLine(lab, routers);
      for (const router of routers) router.add('node', 'node', { rekey_interval: '1' });
      await startLine(routers);
      const old = routers.find(({ build }) => build === 'old');
      assert.is((await peersUp(old))[0].protocol, 1);
      await untilPings(last, first, '-s', '5000');

      const handshakes = routers.length > 2 ? 'session.handshakes' : 'link.handshakes';
      const before = await counterOf(first, handshakes);
      await assertNoPingLost(first, last, 250);
      assert.ok((await counterOf(first, handshakes)) > before);
      await assertStreamsBothWays(first, last, 30);
    }),
  );
}

releaseTest(
  'each release finds what the other has put or announced',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'old-new-old-new');
    const ends = [routers[0], routers[3]];
    cableInLine(lab, routers, ['udp', 'ethernet', 'tcp']);
    for (const end of ends) end.add('announce', null, { pattern: `${end.build}/[a-z]+` });
    await startLine(routers);

    for (const [giver, seeker] of [ends, [...ends].reverse()]) {
      const put = () => json(giver, 'dht', 'put', giver.build, giver.address);
      await eventually('all to store a value', async () => (await put()).stored === 4, 60_000);
      const [{ value }] = await json(seeker, 'dht', 'get', giver.build, '--timeout', '30');
      assert.is(value, giver.address);
      const search = () => json(seeker, 'search', `${giver.build}/printer`);
      const found = await eventually('the announcement', async () => (await search())[0], 60_000);
      assert.is(found.address, giver.address);
    }
  }),
);

for (const [what, builds, join] of [
  ['sites are joined', 'new-new-old', joinSites],
  ['a LAN uses an exit', 'new-old', routeThroughExit],
  ['a LAN uses an exit', 'old-new', routeThroughExit],
]) {
  releaseTest(
    `${builds}: ${what}`,
    inLab(async (lab) => {
      const routers = routersOf(lab, builds);
      cableInLine(lab, routers);
      const [near, far] = await join(lab, [routers[0], routers.at(-1)]);
      await startLine(routers);
      for (const family of [4, 6]) {
        await (await EchoFlow.open(near, far[family])).assertEchoes(50);
      }
      await assertStreamsBothWays(near, far[4], 20);
    }),
  );
}

test.run();
