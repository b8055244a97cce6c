/** Checks that send real packets. */
import { connect, type TcpNetConnectOpts } from 'node:net';
import { parseHostPort } from '../../../core/index.ts';
import { codeOf } from '../../../targets/linux/files/files.ts';
import { tunOf, findingsFor, type Finding, type DoctorContext } from './finding.ts';
import { subnets } from './netfilter/host.ts';

const DISCARD_PORT = 9;
const MAX_PEERS_TRIED = 3;
const NO_ANSWER = 'no answer';
/** Time for one retransmission. */
const DEVICE_WITHIN_MS = 1500;
/** Time for a vpn to leave a dead exit, and for the daemon to take note of a silent one. */
const REACH_WITHIN_MS = 6000;

/**
 * The daemon answers a packet for an address outside the mesh with "no route". That error arrives
 * only if the kernel's hooks let the probe out through the device, and the error back in.
 */
export async function checkMeshDevice({ config, daemon }: DoctorContext): Promise<Finding[]> {
  const { ok, warn, fail } = findingsFor('probe');
  const device = tunOf(config)?.device;
  const isUp = subnets().some((subnet) => subnet.device === device && subnet.address[0] === 0xfc);
  // The check "tun" reports a device that is not ready.
  if (!daemon || !isUp) return [];
  const to = { host: `fe80::2%${device}`, port: DISCARD_PORT, localAddress: daemon.status.address };
  const outcome = await tryConnecting(to, DEVICE_WITHIN_MS);
  const crossed = [ok(`a packet crossed ${device} both ways`)];
  if (outcome === 'ENETUNREACH') return crossed;

  // The error has this node's own address as its source, which a reverse-path filter drops.
  const peers = daemon.peers.filter(({ state }) => state === 'up').slice(0, MAX_PEERS_TRIED);
  const isSilent = outcome === NO_ANSWER;
  if (isSilent && (await isAnsweredByAny(peers.map(({ address }) => address)))) return crossed;
  const report = isSilent && peers.length === 0 ? warn : fail;
  return [
    report(
      `a packet did not cross ${device} both ways (${outcome})`,
      `mend what the check "firewall" found; else look for what drops ICMPv6 or filters ${device}`,
    ),
  ];
}

/** A peer's refusal is an answer too, be it by TCP or by ICMP. */
async function isAnsweredByAny(hosts: readonly string[]): Promise<boolean> {
  const outcomes = await Promise.all(
    hosts.map((host) => tryConnecting({ host, port: DISCARD_PORT }, DEVICE_WITHIN_MS)),
  );
  return outcomes.some((outcome) => ['connected', 'ECONNREFUSED', 'EACCES'].includes(outcome));
}

export async function checkReach(address: string): Promise<Finding> {
  const { ok, fail } = findingsFor('reach');
  const outcome = await tryConnecting(parseHostPort(address), REACH_WITHIN_MS);
  if (outcome === 'connected') return ok(`${address} takes a connection`);
  return fail(
    `cannot connect to ${address} (${outcome})`,
    'mend any other fault here; else check that server, and the path to it',
  );
}

/** Resolves with "connected", "no answer" or the code of the error. */
function tryConnecting(to: TcpNetConnectOpts, timeout: number): Promise<string> {
  return new Promise((resolve) => {
    const socket = connect({ ...to, timeout });
    const end = (outcome: string): void => {
      socket.destroy();
      resolve(outcome);
    };
    socket.on('connect', () => end('connected'));
    socket.on('timeout', () => end(NO_ANSWER));
    socket.on('error', (error) => end(codeOf(error)));
  });
}
