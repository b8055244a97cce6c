/** What Weft aims at. A target whose figures were not measured in this run is left out. */
import { LONG_LINE } from './uses.ts';

export type Results = ReadonlyMap<string, number>;

type Target = [what: string, value: number, sense: 'at least' | 'at most', bound: number];

export function verdicts(results: Results): string[][] {
  const of = (name: string): number => results.get(name) ?? NaN;
  const worst = (pattern: RegExp): number =>
    Math.max(...[...results].filter(([name]) => pattern.test(name)).map(([, value]) => value));
  const tcp = (name: string, peer = 'Yggdrasil'): number =>
    of(`${name}: tcpMbits`) / of(`${peer}: tcpMbits`);
  const toNebula = (field: string): number => of(`Weft: ${field}`) / of(`Nebula: ${field}`);
  const ofWeft = (field: string): number => worst(new RegExp(`^Weft(, relayed)?: ${field}`));
  const ofMesh = (use: string): number => (100 * of(`${use}, Mbit/s`)) / of('Plain mesh, Mbit/s');
  const longLine = (100 * of('Channel on a long line, Mbit/s')) / LONG_LINE.mbits;
  const rise = (name: string): number => of(`${name}, quarter 4`) - of(`${name}, quarter 2`);

  const targets: Target[] = [
    ['TCP between neighbours, times Yggdrasil', tcp('Weft'), 'at least', 3.5],
    ['The same with ChaCha20', tcp('Weft, ChaCha20'), 'at least', 2.5],
    ['The same over Ethernet', tcp('Weft, Ethernet'), 'at least', 1],
    ['The same over a TCP link', tcp('Weft, TCP'), 'at least', 1],
    ['TCP through a relay', tcp('Weft, relayed', 'Yggdrasil, relayed'), 'at least', 2],
    ['64-byte UDP, times Nebula', toNebula('udp64PerSecond'), 'at least', 1.5],
    ['Idle ping, times Nebula', toNebula('pingMs'), 'at most', 1.2],
    [
      'Ping beside a stream, ms more',
      of('Ping beside a stream, limit set, ms more'),
      'at most',
      30,
    ],
    ['Idle, MiB over bare Node', ofWeft('idleMib') - of('Bare Node, MiB'), 'at most', 15],
    ['Peak under flood, MiB', ofWeft('peakMib'), 'at most', 80],
    ['With 300 peers, MiB', of('300 peers, MiB'), 'at most', 100],
    ['Idle with 10 peers, % of a core', of('10 peers, % of a core'), 'at most', 0.2],
    ['First ping, ms', ofWeft('firstPingMs'), 'at most', 1000],
    ['Channel between neighbours, Mbit/s', of('Channel, Mbit/s'), 'at least', 500],
    ['Channel on a long line, % of it', longLine, 'at least', 80],
    ['Through an exit, % of the mesh', ofMesh('Exit'), 'at least', 70],
    ['Site to site, % of the mesh', ofMesh('Site to site'), 'at least', 70],
    ['Outage when an exit dies, ms', of('Dead exit, ms'), 'at most', 3000],
    ['Outage on a ring, ms', of('Cut ring, Weft, ms'), 'at most', 1500],
    ['Outage when a path dies, ms', worst(/^Dead path/), 'at most', 1500],
    ['Outage at a new address, ms', worst(/^New address/), 'at most', 2000],
    ['Repair of the host, ms', worst(/^Repair/), 'at most', 1000],
    ['Ping past a bad plugin, ms', of('Ping past a bad plugin, ms'), 'at most', 100],
    ['weft status, times bare Node', of('weft status, ms') / of('Bare Node, ms'), 'at most', 2],
    ['Ten times the input, times the cost', worst(/^Tenfold/), 'at most', 20],
    ['Soak: MiB gained', rise('Soak, MiB'), 'at most', 2],
    ['Soak: descriptors gained', rise('Soak, descriptors'), 'at most', 1],
  ];
  return targets
    .filter(([, value]) => Number.isFinite(value))
    .map(([what, value, sense, bound]) => {
      const isMet = sense === 'at least' ? value >= bound : value <= bound;
      return [what, value.toFixed(2), `${sense} ${bound}`, isMet ? 'met' : 'MISSED'];
    });
}
