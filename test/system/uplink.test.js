/** Exits that answer in the mesh while their uplinks are dead. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { faultsOf, findingsOf, problemsOf, textOf } from '../support/doctor.js';
import { WEB, household, seenAs, untilSeenAs } from '../support/household.js';
import { eventually, inLab, json, startAll } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const BLACK_HOLES = ['198.51.100.66', '198.51.100.67'];

/** The exits reach the relay by cables of their own, so the mesh outlasts their uplinks. */
async function twoExits(lab, options = {}) {
  const home = await household(lab);
  const { router, relay, exits } = home;
  for (const exit of exits) {
    const [, end] = lab.cable(exit.place, relay.place);
    exit.dial(relay, end.ipv4);
    exit.add('plugin', 'exit', { allow: '*', policy: ':!25', ...options });
  }
  const trust = exits.map(({ id }) => id.publicKey);
  router.add('plugin', 'vpn', { route: ['0.0.0.0/0', '::/0'], trust });
  home.drop = (rules) =>
    home.internet.output(
      'nft',
      `table inet isp; delete table inet isp; table inet isp { chain in { type filter hook prerouting priority 0; ip daddr { ${BLACK_HOLES} } drop; ${rules} }; }`,
    );
  await home.drop('');
  return home;
}

const untilProblems = (router, plugin, expected) =>
  eventually(
    `the problems of ${plugin} to match ${expected}`,
    async () => {
      const problems = await problemsOf(router, plugin);
      if (!expected.test(problems)) throw new Error(problems);
      return true;
    },
    25_000,
  );

asRoot(
  'clients leave an exit whose uplink is silent or has no carrier, in that family, and come back',
  inLab(async (lab) => {
    const { internet, routers, router, relay, exits, host, drop } = await twoExits(lab);
    const [first, second] = exits;
    await startAll([router, relay]);
    assert.match(
      textOf(await faultsOf(router)),
      /^fail plugin vpn: no usable exit for 0.0.0.0\/0/m,
    );
    await startAll(routers.slice(2));
    await untilProblems(router, 'vpn', /^$/);
    assert.match(textOf(await faultsOf(first)), /^warn uplink: could not be checked/m);
    for (const family of [4, 6]) await untilSeenAs(host, WEB[family], first.wan[`ipv${family}`]);
    await eventually(
      'both exits',
      async () =>
        (await json(router, 'route', 'get', WEB[4])).candidates.filter(({ problem }) => !problem)
          .length === 2,
    );

    await Promise.all(BLACK_HOLES.map((hole) => seenAs(host, hole, { seconds: 3.2 })));
    assert.is(await problemsOf(first, 'exit'), '');
    assert.is(await problemsOf(router, 'vpn'), '');
    assert.is(
      await seenAs(host, WEB[4]),
      first.wan.ipv4,
      'dead hosts do not count against an exit',
    );

    await drop(`ip saddr ${first.wan.ipv4} ip daddr ${WEB[4]} drop;`);
    assert.is(
      await seenAs(host, WEB[4]),
      second.wan.ipv4,
      'the very first connection gets through',
    );
    assert.is(await seenAs(host, WEB[6]), first.wan.ipv6);
    assert.match(
      await problemsOf(router, 'vpn'),
      `${first.address} answers, but its IPv4 uplink seems dead`,
    );
    await eventually('the exit to notice', async () => {
      assert.is(await seenAs(host, WEB[4]), second.wan.ipv4);
      return /^its IPv4 uplink seems dead[^\n]*$/.test(await problemsOf(first, 'exit'));
    });
    assert.match(textOf(await faultsOf(first)), /^fail plugin exit: its IPv4 uplink seems dead/m);
    await drop('');
    await untilSeenAs(host, WEB[4], first.wan.ipv4);
    assert.is(await problemsOf(router, 'vpn'), '');
    assert.is(await problemsOf(first, 'exit'), '');

    internet.ip('link', 'set', first.wan.device, 'down');
    await untilProblems(first, 'exit', /IPv4 uplink has no carrier\n.*IPv6 uplink has no carrier/);
    await untilSeenAs(host, WEB[4], second.wan.ipv4);
    assert.match(textOf(await faultsOf(router)), 'answers, but its IPv4 uplink has no carrier');
    internet.ip('link', 'set', first.wan.device, 'up');
    await untilSeenAs(host, WEB[4], first.wan.ipv4);

    first.place.ip('route', 'delete', 'default');
    await untilProblems(first, 'exit', /IPv4 uplink has no route/);
  }),
);

asRoot(
  'with "probe" an idle exit knows that its uplink is dead, and "--reach" tests from end to end',
  inLab(async (lab) => {
    const { routers, router, exits, drop } = await twoExits(lab, { probe: [WEB[4], WEB[6]] });
    const [exit] = exits;
    await startAll(routers.slice(0, 3));
    assert.match(textOf(await findingsOf(exit)), /^ok uplink: .*IPv4.*\nok uplink: .*IPv6/m);
    await untilProblems(router, 'vpn', /^$/);
    const reach = ['--reach', `${WEB[4]}:80`];
    assert.match(textOf(await findingsOf(router, ...reach)), /^ok reach/m);

    await drop(`ip6 daddr ${WEB[6]} drop; ip daddr ${WEB[4]} drop;`);
    await untilProblems(exit, 'exit', /IPv4 uplink answers no probe\n.*IPv6/);
    assert.is((await exit.weft('exit', 'uplink')).status, 1);
    assert.match(
      textOf(await faultsOf(router, ...reach)),
      /^fail plugin vpn: no usable exit.*its uplink is down[^]*^fail reach/m,
    );
    await drop('');
    await untilProblems(exit, 'exit', /^$/);
    await untilProblems(router, 'vpn', /^$/);
    assert.equal(await faultsOf(router, ...reach), []);
  }),
);

test.run();
