/** Explicit Congestion Notification crosses the tunnel as RFC 6040 lays down. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inLab, untilPings } from '../support/lab.js';
import {
  cableInLine,
  counterOf,
  joinSites,
  needingRelease,
  routersOf,
  startLine,
} from '../support/lines.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);

/** In the order of their values, by nftables' names. */
const CODEPOINTS = ['not-ect', 'ect1', 'ect0', 'ce'];
const DROP = 'drop';

/** RFC 6040's figure 4: for each inner field, what leaves the tunnel under each outer one. */
const DECAPSULATION = {
  'not-ect': { 'not-ect': 'not-ect', ect0: 'not-ect', ect1: 'not-ect', ce: DROP },
  ect0: { 'not-ect': 'ect0', ect0: 'ect0', ect1: 'ect1', ce: 'ce' },
  ect1: { 'not-ect': 'ect1', ect0: 'ect1', ect1: 'ect1', ce: 'ce' },
  ce: { 'not-ect': 'ce', ect0: 'ce', ect1: 'ce', ce: 'ce' },
};

/** A size that tells the test's pings, and the frames around them, from all other packets. */
const PING_BYTES = 1150;
const SIZED = `meta length ${PING_BYTES}-${PING_BYTES + 200}`;
const FRAMES = `udp dport 7441 ${SIZED}`;
const PINGS = `meta l4proto { icmp, ipv6-icmp } ${SIZED}`;

function replaceTable({ place }, name, priority, rules) {
  const chain = `chain in { type filter hook prerouting priority ${priority}; ${rules.join('; ')}; }`;
  const table = `table inet ${name}`;
  return place.output('nft', `${table}; delete ${table}; ${table} { ${chain}; }`);
}

/** Plays a congested router just in front of `router`. */
const markFrames = (router, codepoint) =>
  replaceTable(
    router,
    'marking',
    -400,
    ['ip', 'ip6'].map((ip) => `${FRAMES} ${ip} ecn set ${codepoint}`),
  );

/** Gives a function that tells the codepoints of the packets that arrived since it was last called. */
async function watch(end, name, match) {
  const rules = CODEPOINTS.flatMap((codepoint) =>
    ['ip', 'ip6'].map((ip) => `${match} ${ip} ecn ${codepoint} counter comment "${codepoint}"`),
  );
  await replaceTable(end, name, -500, rules);
  let before = rules.map(() => '0');
  return async () => {
    const listing = await end.place.output('nft', `list table inet ${name}`);
    const counters = [...listing.matchAll(/packets (\d+) .* comment "(.*)"/g)];
    const grown = counters.filter(([, packets], i) => packets !== before[i]);
    before = counters.map(([, packets]) => packets);
    return grown.map(([, , codepoint]) => codepoint);
  };
}

const ping = (from, to, codepoint, wait = '-W5') =>
  from.place.run(
    ...['ping', '-nq', '-c1', wait, `-s${PING_BYTES}`],
    ...['-Q', String(CODEPOINTS.indexOf(codepoint)), to.address],
  );

/** Gives a function which asserts what a ping with some codepoint arrives as. */
async function pathBetween(from, to) {
  await untilPings(from, to, `-s${PING_BYTES}`);
  const arrived = await watch(to, 'inner', PINGS);
  return async (sent, expected, what = sent) => {
    if (expected === DROP) {
      await ping(from, to, sent, '-W0.2');
      // A later packet, too small to be marked, shows that the first is not merely late.
      await untilPings(from, to);
    } else {
      assert.is((await ping(from, to, sent)).status, 0, `${what} got no reply`);
    }
    assert.equal(await arrived(), expected === DROP ? [] : [expected], what);
  };
}

async function assertCopiedOutward(assertArrives, routers) {
  const watchers = await Promise.all(routers.map((router) => watch(router, 'outer', FRAMES)));
  for (const codepoint of CODEPOINTS) {
    await assertArrives(codepoint, codepoint);
    for (const outer of watchers) {
      // A control message of the same size would add "not-ect".
      const seen = (await outer()).filter((one) => one === codepoint || one !== 'not-ect');
      assert.equal(seen, [codepoint]);
    }
  }
}

async function assertDecapsulates(assertArrives, congested) {
  for (const outer of CODEPOINTS) {
    await markFrames(congested, outer);
    for (const inner of CODEPOINTS) {
      await assertArrives(inner, DECAPSULATION[inner][outer], `${inner} under ${outer}`);
    }
  }
}

for (const forwarder of ['1', '0']) {
  const assertCarrier = async (routers) => {
    for (const router of routers) {
      const carried = await counterOf(router, 'forwarder.packets');
      assert.is(carried > 20, forwarder === '1', `the forwarder carried ${carried} packets`);
    }
  };
  const routersWithSetting = (lab, builds) => {
    const routers = routersOf(lab, builds);
    for (const router of routers) {
      if (router.build === 'new') router.add('node', 'node', { forwarder });
    }
    return routers;
  };

  rootTest(
    `forwarder ${forwarder}: neighbours over IPv6 copy the field outward, and merge it inward`,
    inLab(async (lab) => {
      const routers = routersWithSetting(lab, 'new-new');
      const [a, b] = routers;
      a.dial(b, `[${lab.cable(a.place, b.place)[1].ipv6}]`);
      await startLine(routers);
      const assertArrives = await pathBetween(a, b);
      await assertCopiedOutward(assertArrives, [b]);
      await assertDecapsulates(assertArrives, b);
      await assertCarrier(routers);
    }),
  );

  rootTest(
    `forwarder ${forwarder}: a mark in front of a relay reaches a host of the far site, in IPv4`,
    inLab(async (lab) => {
      const routers = routersWithSetting(lab, 'new-new-new');
      const [home, relay, office] = routers;
      cableInLine(lab, routers);
      const [host, desk] = await joinSites(lab, [home, office]);
      await startLine(routers);
      const assertArrives = await pathBetween(host, desk[4]);
      await assertCopiedOutward(assertArrives, [relay, office]);
      await assertDecapsulates(assertArrives, relay);
      await assertCarrier(routers);
    }),
  );

  /** The link from the relay to the last router cannot carry the field. */
  async function assertRelayDropsMarks(routers) {
    const [first, relay, last] = routers;
    const assertArrives = await pathBetween(first, last);
    for (const codepoint of ['ect0', 'ect1']) await assertArrives(codepoint, codepoint);
    await markFrames(relay, 'ce');
    await assertArrives('ect0', DROP);
  }

  for (const wire of ['ethernet', 'tcp']) {
    rootTest(
      `forwarder ${forwarder}: a relay drops a mark that its next link, by ${wire}, would lose`,
      inLab(async (lab) => {
        const routers = routersWithSetting(lab, 'new-new-new');
        cableInLine(lab, routers, ['udp', wire]);
        await startLine(routers);
        await assertRelayDropsMarks(routers);
      }),
    );
  }

  needingRelease(test)(
    `forwarder ${forwarder}: frames to an old node are not ECN-capable, and a marked one is dropped`,
    inLab(async (lab) => {
      const routers = routersWithSetting(lab, 'new-new-old');
      const [, relay, old] = routers;
      cableInLine(lab, routers);
      await startLine(routers);
      const outer = await watch(old, 'outer', FRAMES);
      const assertArrives = await pathBetween(relay, old);
      for (const codepoint of ['ect0', 'ect1']) await assertArrives(codepoint, codepoint);
      await assertRelayDropsMarks(routers);
      assert.equal(await outer(), ['not-ect']);
    }),
  );
}

test.run();
