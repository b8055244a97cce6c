/** The kernel's WireGuard in the MIPS guest, as the hub between hosts that run wireguard-go. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { MipsGuest } from '../lab/guest.ts';
import { eventually, type Lab, type LabHost, type Nic } from '../lab/lab.ts';

const PORT = '51820';
const NETWORK = 'fd77::';

interface Spoke {
  readonly place: LabHost;
  /** The guest's end of the cable, and the host's. */
  readonly nics: readonly [Nic, Nic];
}

/** Gives the hosts' addresses within the tunnel. */
export async function startWireguard(
  lab: Lab,
  guest: MipsGuest,
  spokes: readonly Spoke[],
): Promise<string[]> {
  const hubKey = await guest.output(`modprobe wireguard
    echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
    umask 077
    wg genkey >/tmp/wg.key
    ip link add wg0 type wireguard
    wg set wg0 listen-port ${PORT} private-key /tmp/wg.key
    ip address add ${NETWORK}1/64 dev wg0
    ip link set wg0 up
    wg show wg0 public-key`);

  const addresses: string[] = [];
  for (const { place, nics } of spokes) {
    const address = `${NETWORK}${addresses.length + 2}`;
    const key = await startSpoke(lab, place, address, hubKey, nics[0].ipv4);
    const peer = `peer ${key} endpoint ${nics[1].ipv4}:${PORT} allowed-ips ${address}/128`;
    await guest.output(`wg set wg0 ${peer}`);
    addresses.push(address);
  }
  return addresses;
}

/** Gives its public key. */
async function startSpoke(
  lab: Lab,
  place: LabHost,
  address: string,
  hubKey: string,
  hubHost: string,
): Promise<string> {
  // Its control sockets are shared by all namespaces, so the device needs a name of its own.
  const device = String(place.namespace);
  const keyFile = join(lab.folder, `${device}.key`);
  writeFileSync(keyFile, await place.output('wg', 'genkey'), { mode: 0o600 });
  place.start('wireguard-go', '-f', device);
  await eventually('wireguard-go to listen', () => existsSync(`/var/run/wireguard/${device}.sock`));
  const own = ['listen-port', PORT, 'private-key', keyFile];
  const hub = ['peer', hubKey, 'endpoint', `${hubHost}:${PORT}`, 'allowed-ips', `${NETWORK}/64`];
  await place.output('wg', 'set', device, ...own, ...hub);
  place.ip('address', 'add', `${address}/64`, 'dev', device, 'nodad');
  place.ip('link', 'set', device, 'up');
  return (await place.output('wg', 'show', device, 'public-key')).trim();
}
