/**
 * A LAN host behind a router, a relay and two exits, all around one "Internet" that has real
 * servers. Its web server and its UDP echo tell who asked, which shows the way that traffic took.
 */
import { LabRouter } from '../../tools/lab/router.ts';
import { WEFT, eventually } from './lab.js';

export const WEB = { 4: '198.51.100.7', 6: '2001:db8:ffff::7' };

const SERVERS = `
  const { createSocket } = require('dgram');
  const who = (address) => address.replace('::ffff:', '');
  const serve = ({ url, socket }, reply) => {
    const padding = Number(url.slice(1));
    reply.end(who(socket.remoteAddress) + ' '.repeat(padding));
  };
  for (const port of [25, 80, 8080]) require('http').createServer(serve).listen(port, '::');
  for (const host of process.argv.slice(1)) {
    const udp = createSocket(host.includes(':') ? 'udp6' : 'udp4').bind(443, host);
    udp.on('message', (data, from) => udp.send(who(from.address).padEnd(data.length), from.port, from.address));
  }
  setTimeout(() => console.log('ready'), 50);`;

export async function startServers(place, ...udpHosts) {
  const job = place.start(process.execPath, '-e', SERVERS, ...udpHosts);
  await eventually('the servers', () => job.stdout.includes('ready'));
}

export const sysctl = (place, path, value) =>
  place.output('sh', '-c', `echo ${value} >/proc/sys/net/${path}`);

async function makeForward(place) {
  await sysctl(place, 'ipv4/ip_forward', 1);
  await sysctl(place, 'ipv6/conf/all/forwarding', 1);
}

/** Cables `host` to `gateway`, which becomes its default route. Returns both plugs. */
export async function attach(lab, host, gateway) {
  // Else the first IPv6 packets would wait for link-local addresses.
  for (const place of [host, gateway]) await sysctl(place, 'ipv6/conf/default/accept_dad', 0);
  const plugs = lab.cable(host, gateway);
  host.ip('route', 'replace', 'default', 'via', plugs[1].ipv4);
  host.ip('-6', 'route', 'replace', 'default', 'via', plugs[1].ipv6);
  return plugs;
}

export const subnetsOf = ({ ipv4, ipv6 }) => [
  ipv4.replace(/\d+$/, '0/24'),
  ipv6.replace(/\d+$/, '/64'),
];

/** Nothing is started but the servers. Each router has its plug on the Internet as `wan`. */
export async function household(
  lab,
  makeRouter = () => new LabRouter(lab, lab.addNamespace(), WEFT),
) {
  const internet = lab.addNamespace();
  await makeForward(internet);
  internet.ip('address', 'add', WEB[4], 'dev', 'lo');
  internet.ip('address', 'add', WEB[6], 'dev', 'lo', 'nodad');
  await startServers(internet, WEB[4], WEB[6]);

  const routers = Array.from({ length: 4 }, () => makeRouter(lab));
  const [router, relay, ...exits] = routers;
  for (const one of routers) {
    [one.wan] = await attach(lab, one.place, internet);
    one.add('plugin', 'nat', { shortcuts: '0' });
  }
  for (const one of [router, ...exits]) one.dial(relay, relay.wan.ipv4);

  await makeForward(router.place);
  const addHost = async () => {
    const place = lab.addNamespace();
    const [plug, gateway] = await attach(lab, place, router.place);
    // So that a leak would work, and be seen.
    const [ipv4, ipv6] = subnetsOf(plug);
    internet.ip('route', 'add', ipv4, 'via', router.wan.ipv4);
    internet.ip('route', 'add', ipv6, 'via', router.wan.ipv6);
    return { place, plug, gateway };
  };
  return { internet, routers, router, relay, exits, host: await addHost(), addHost };
}

/** The address that the server saw, or "refused". */
export async function seenAs({ place }, host, { port = 80, bytes = 0, seconds = 5 } = {}) {
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${port}/${bytes}`;
  const { status, stdout } = await place.run(
    'curl',
    '-sg',
    '--noproxy',
    '*',
    '-m',
    String(seconds),
    url,
  );
  if (status === 0) return stdout.trim();
  return status === 7 ? 'refused' : `curl failed with ${status}`;
}

export const untilSeenAs = (from, host, expected, options) =>
  eventually(
    `${host} to see ${expected}`,
    async () => {
      const seen = await seenAs(from, host, { seconds: 1, ...options });
      if (seen !== expected) throw new Error(seen);
      return true;
    },
    30_000,
  );

/** Sends to the UDP echo from one port, ten times a second, and prints each answer's sender and size. */
export const startEchoing = ({ place }, host, bytes = 100) =>
  place.start(
    process.execPath,
    '-e',
    `const udp = require('dgram').createSocket('${host.includes(':') ? 'udp6' : 'udp4'}');
    udp.on('message', (data) => console.log(String(data).trim(), data.length));
    setInterval(() => udp.send(Buffer.alloc(${bytes}), 443, '${host}', () => {}), 100);`,
  );

export async function assertEchoes(from, host, expected, bytes = 100) {
  const job = startEchoing(from, host, bytes);
  await eventually(`an echo of ${bytes} bytes from ${host}`, () =>
    job.stdout.includes(`${expected} ${bytes}\n`),
  );
  await job.stop();
}

export const pings = async ({ place }, host, ...options) =>
  (await place.run('ping', '-nq', '-c1', '-W2', ...options, host)).status === 0;

/** All that Weft may change in a system. */
export const systemState = ({ place }) =>
  place.output(
    'sh',
    '-c',
    `for family in -4 -6; do ip $family rule; ip $family route show table all; done; nft list ruleset
    cd /proc/sys/net; grep -r . ipv4/ip_forward ipv4/conf/all/src_valid_mark ipv6/conf/*/forwarding ipv6/conf/*/accept_ra`,
  );
