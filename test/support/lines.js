/** Routers in a row, each in a namespace, of today's build ("new") or of the last release ("old"). */
import { statsCommand } from '../../core/index.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { WIRES, connect } from '../../tools/lab/wires.ts';
import { cached, needingCached } from './firmware.js';
import { WEB, attach, subnetsOf, sysctl } from './household.js';
import { WEFT, startAll, untilPings } from './lab.js';

const RELEASE = 'release-0.1.0/weft.cjs';
const BUILDS = { new: WEFT, old: [process.execPath, cached(RELEASE)] };

export const needingRelease = (test) => needingCached(test, RELEASE);

/** `builds` is like "new-old-new". Nothing joins the routers yet. */
export function routersOf(lab, builds, commands = BUILDS) {
  return builds.split('-').map((build) => {
    const router = new LabRouter(lab, lab.addNamespace(), commands[build]);
    router.build = build;
    // A shortcut would take traffic off the relay that is under test.
    router.add('plugin', 'nat', { shortcuts: '0' });
    return router;
  });
}

/** Has each router dial the next, by UDP unless `wires` names another way. Gives each cable's plugs. */
export function cableInLine(lab, routers, wires = []) {
  return routers.slice(1).map((next, i) => {
    const nics = lab.cable(routers[i].place, next.place);
    connect(WIRES[wires[i] ?? 'udp'], routers[i], next, nics);
    return nics;
  });
}

export async function startLine(routers) {
  await startAll(routers);
  await untilPings(routers[0], routers.at(-1));
}

/** A host on a LAN of the router's, as an end for traffic in each IP version. */
async function addLanHost(lab, router) {
  const place = lab.addNamespace();
  const [plug] = await attach(lab, place, router.place);
  await sysctl(router.place, 'ipv4/ip_forward', 1);
  await sysctl(router.place, 'ipv6/conf/all/forwarding', 1);
  return { place, plug, subnets: subnetsOf(plug), ...endsAt(place, plug.ipv4, plug.ipv6) };
}

const endsAt = (place, ipv4, ipv6) => ({
  4: { place, address: ipv4 },
  6: { place, address: ipv6 },
});

/** Gives each router a LAN host, and joins the LANs. Each router's section is named "far". */
export async function joinSites(lab, routers) {
  const hosts = [await addLanHost(lab, routers[0]), await addLanHost(lab, routers[1])];
  routers.forEach((router, i) =>
    router.add('site', 'far', {
      public_key: routers[1 - i].id.publicKey,
      offer: hosts[i].subnets,
      accept: hosts[1 - i].subnets,
    }),
  );
  return hosts;
}

/** Gives a LAN host of `client`, and a server that has no route back to it but through the exit's NAT. */
export async function routeThroughExit(lab, [client, exit]) {
  const place = lab.addNamespace();
  await attach(lab, exit.place, place);
  place.ip('address', 'add', WEB[4], 'dev', 'lo');
  place.ip('address', 'add', WEB[6], 'dev', 'lo', 'nodad');
  exit.add('plugin', 'exit', { allow: client.id.publicKey, policy: ':5000-5999' });
  client.add('plugin', 'vpn', { route: [WEB[4], WEB[6]], trust: exit.id.publicKey });
  return [await addLanHost(lab, client), endsAt(place, WEB[4], WEB[6])];
}

export const counterOf = async (router, name) => (await router.call(statsCommand))[name];
