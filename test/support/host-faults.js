/** What other programs do to a host, and ways to see what comes of it. */
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { LabRouter } from '../../tools/lab/router.ts';
import { systemState } from './household.js';
import { WEFT, eventually, statusOf } from './lab.js';

export const shell = ({ place }, script) => place.output('sh', '-ec', script);

/** As systemd-networkd does with the rules that it did not make. */
export const DELETE_RULES = `for family in -4 -6; do
  for priority in $(ip $family rule | cut -d: -f1 | grep -Ev '^(0|3276[67])$'); do
    ip $family rule delete priority $priority
  done
done`;

/** As on stock OpenWrt, whose `ip` is BusyBox's. */
export function withBusyBox(lab) {
  const tools = join(lab.folder, 'busybox');
  if (mkdirSync(tools, { recursive: true })) symlinkSync('/bin/busybox', join(tools, 'ip'));
  return new LabRouter(lab, lab.addNamespace(), ['env', `PATH=${tools}`, ...WEFT]);
}

/** As `systemState`, with interfaces and addresses, and without what a repair may reorder or count. */
export async function wantedState(router) {
  const devices = await shell(router, 'ip -o link; ip -o address');
  const lines = `${await systemState(router)}${devices}`
    .replace(/packets \d+ bytes \d+| nodad| proto kernel|^\d+: (?=weft)/gm, '')
    .split('\n');
  // The kernel gives an interface a new link-local address each time that it comes up, and an
  // exit's sets fill with its clients.
  return lines.filter((line) => !/fe80:|elements = /.test(line)).sort();
}

export const untilState = (router, wanted, after) =>
  eventually(`the repair after "${after}"`, async () => {
    const now = await wantedState(router);
    const differing = [
      ...wanted.filter((line) => !now.includes(line)),
      ...now.filter((line) => !wanted.includes(line)),
    ];
    if (differing.length > 0 || now.length !== wanted.length) throw new Error(differing.join('\n'));
    return true;
  });

export const problemsOf = async (router, plugin) =>
  (await statusOf(router, plugin)).problems.map(({ detail, remedy }) => `${detail}; ${remedy}`);

export const untilProblem = (router, plugin, pattern) =>
  eventually(`${plugin} to report ${pattern}`, async () =>
    (await problemsOf(router, plugin)).find((problem) => pattern.test(problem)),
  );

/** Counts what arrives in a place from these addresses. The result gives the count. */
export async function countArrivals(place, { ipv4, ipv6 }) {
  const rules = `ip saddr ${ipv4} counter; ip6 saddr ${ipv6} counter`;
  await place.output(
    'nft',
    `table inet arrivals { chain in { type filter hook prerouting priority 0; ${rules}; }; }`,
  );
  return async () => {
    const listing = await place.output('nft', 'list table inet arrivals');
    return [...listing.matchAll(/packets (\d+)/g)].reduce((sum, [, count]) => sum + +count, 0);
  };
}

/** Sends a datagram to each host every 2 ms, each from a new socket, until it is stopped. */
export async function startSpraying({ place }, ...hosts) {
  const job = place.start(
    process.execPath,
    '-e',
    `setInterval(() => {
      for (const host of process.argv.slice(1)) {
        const udp = require('dgram').createSocket(host.includes(':') ? 'udp6' : 'udp4');
        udp.send('x', 9, host, () => (udp.close(), process.stdout.write('.')));
      }
    }, 2);`,
    ...hosts,
  );
  const sendMore = () => {
    const count = job.stdout.length;
    return eventually('more datagrams', () => job.stdout.length > count + 40);
  };
  await sendMore();
  return { sendMore };
}
