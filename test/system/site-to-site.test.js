import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  assertEchoes,
  attach,
  household,
  pings,
  seenAs,
  startServers,
  subnetsOf,
  systemState,
  untilSeenAs,
} from '../support/household.js';
import { eventually, inLab, json, peersUp, startAll } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

needingRoot(test)(
  "two sites' hosts reach each other, a client gets its addresses, and bad routes are refused",
  inLab(async (lab) => {
    const { routers, router: home, relay, exits, host } = await household(lab);
    const [office, laptop] = exits;
    const desk = { place: lab.addNamespace() };
    [desk.plug] = await attach(lab, desk.place, office.place);
    await Promise.all(
      [desk, host].map(({ place, plug }) => startServers(place, plug.ipv4, plug.ipv6)),
    );

    const [homeLan] = subnetsOf(host.plug);
    const [relayNetwork] = subnetsOf(relay.wan);
    const unwelcome = [homeLan.replace('/24', '/25'), '192.168.9.0/24'];
    home.add('site', null, {
      public_key: office.id.publicKey,
      offer: subnetsOf(host.plug),
      accept: ['10.0.0.0/8', '2001:db8::/32'],
    });
    office.add('site', null, {
      public_key: home.id.publicKey,
      offer: [...subnetsOf(desk.plug), relayNetwork, ...unwelcome],
      accept: subnetsOf(host.plug),
    });
    office.add('site', 'laptop', {
      public_key: laptop.id.publicKey,
      offer: subnetsOf(desk.plug),
      assign: ['10.9.0.2', '2001:db8:900::/64', relay.wan.ipv4.replace(/\d+$/, '99')],
    });
    laptop.add('site', null, {
      public_key: office.id.publicKey,
      accept: ['10.9.0.0/16', subnetsOf(desk.plug)[0], '2001:db8::/32'],
    });
    relay.add('site', null, { public_key: office.id.publicKey, accept: '0.0.0.0/0' });
    const before = await Promise.all([home, office, laptop].map(systemState));
    await startAll(routers);

    for (const family of ['ipv4', 'ipv6']) {
      await untilSeenAs(host, desk.plug[family], host.plug[family], { bytes: 500_000 });
      assert.is(await seenAs(desk, host.plug[family], { bytes: 500_000 }), desk.plug[family]);
      assert.is(await seenAs(home, desk.plug[family]), host.gateway[family]);
      await assertEchoes(host, desk.plug[family], host.plug[family], 3000);
    }
    const [{ routes, refused }] = await json(home, 'sites');
    assert.equal(routes, [...subnetsOf(desk.plug), relayNetwork]);
    assert.equal(refused, [
      { network: unwelcome[0], reason: `it lies in the subnet of ${host.gateway.device}` },
      { network: unwelcome[1], reason: 'no "accept" covers it' },
    ]);
    assert.is((await peersUp(home)).length, 1, 'a route over the relay must not take its link');

    await untilSeenAs(laptop, desk.plug.ipv4, '10.9.0.2');
    assert.is(await seenAs(laptop, desk.plug.ipv6), '2001:db8:900::1');
    assert.ok(await pings(desk, '10.9.0.2'));
    await eventually('a refusal', async () =>
      /no "site" section/.test((await json(relay, 'sites'))[0].problem),
    );

    // The office has a route to home, but has not offered it to the laptop.
    laptop.place.ip('route', 'add', homeLan, 'dev', 'weft-site');
    assert.not.ok(await pings(laptop, host.plug.ipv4, '-W0.3'));

    office.add('site', 'laptop', { enabled: '0' });
    await json(office, 'reload');
    assert.not.ok(await pings(laptop, desk.plug.ipv4, '-W0.3'));
    await untilSeenAs(host, desk.plug.ipv4, host.plug.ipv4);

    await Promise.all(routers.map(({ daemon }) => daemon.stop()));
    assert.equal(await Promise.all([home, office, laptop].map(systemState)), before);
  }),
);

test.run();
