import { tunOf, findingsFor, type Finding, type DoctorContext } from './finding.ts';

/** The overhead of a packet that is relayed over 12 hops; docs/protocol.md has the sum. */
const HEADER_BYTES = 59 + 12;
const MIN_IPV6_MTU = 1280;

/** Links fragment what does not fit, so a small path costs speed only. */
export function checkMtu({ config, daemon }: DoctorContext): Finding[] {
  const { ok, skipped, warn } = findingsFor('mtu');
  const mtu = tunOf(config)?.mtu;
  if (!mtu) return [skipped('the plugin tun is off')];
  const [tightest] = (daemon?.peers ?? [])
    .flatMap(({ paths = [] }) => paths.filter(({ state }) => state === 'active'))
    .map(({ endpoint, mtu }) => ({ endpoint, room: Number(mtu) - HEADER_BYTES }))
    .sort((a, b) => a.room - b.room);
  if (!tightest) return [skipped('no path is up to measure')];

  const { endpoint, room } = tightest;
  if (mtu <= room) return [ok(`${mtu} fits the path to every peer`)];
  const remedy =
    room >= MIN_IPV6_MTU
      ? `\`weft config set tun.mtu ${room}\`, then \`weft reload\``
      : 'raise the MTU on the way there, or leave it: this costs only speed';
  return [
    warn(`${endpoint} has room for ${room} bytes, so packets of ${mtu} are fragmented`, remedy),
  ];
}
