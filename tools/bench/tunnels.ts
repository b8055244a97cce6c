/** Sets each contestant up on its defaults, in namespaces joined by veth pairs. */
import { writeFileSync, mkdtempSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VERSION } from '../../core/index.ts';
import { eventually, type Job, type Lab, type Place, type Plug } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { WIRES, connect, type Wire } from '../lab/wires.ts';
import { COMMAND_FILE } from '../weft/bundle/layout.ts';

export const WEFT = [
  process.execPath,
  fileURLToPath(new URL(`../../dist/${COMMAND_FILE}`, import.meta.url)),
];
const PORT = 7000;

export interface Site {
  readonly lab: Lab;
  readonly places: readonly Place[];
  /** The place `to` dials the earlier place `from`. */
  readonly cables: readonly { from: number; to: number; plugs: readonly [Plug, Plug] }[];
}

/** Configured, but not yet started, so that the time to the first ping is the program's own. */
export interface Prepared {
  /** The last node's address inside the tunnel. */
  readonly target: string;
  start(this: void): Promise<Job[]>;
}

export interface Contestant {
  readonly name: string;
  /** The Debian package, where it is one. */
  readonly package?: string;
  readonly version?: string;
  prepare(site: Site): Promise<Prepared>;
}

export function weft(
  name: string,
  configure?: (router: LabRouter) => void,
  wire: Wire = WIRES.udp,
  command: readonly string[] = WEFT,
): Contestant {
  return {
    name,
    version: VERSION,
    prepare({ lab, places, cables }) {
      const routers = places.map((place) => new LabRouter(lab, place, command));
      for (const { from, to, plugs } of cables) {
        connect(wire, routers[to], routers[from], [plugs[1], plugs[0]]);
      }
      if (configure) routers.forEach(configure);
      const start = (): Promise<Job[]> => Promise.resolve(routers.map((router) => router.launch()));
      return Promise.resolve({ target: routers[routers.length - 1].address, start });
    },
  };
}

export const yggdrasil: Contestant = {
  name: 'Yggdrasil',
  package: 'yggdrasil',
  async prepare({ lab, places, cables }) {
    const folder = mkdtempSync(join(lab.folder, 'yggdrasil-'));
    const files = places.map((_, i) => join(folder, `${i}.json`));
    for (const [i, place] of places.entries()) {
      const defaults = JSON.parse(await place.output('yggdrasil', '-genconf', '-json')) as object;
      const wiring = {
        Peers: cables
          .filter(({ to }) => to === i)
          .map(({ plugs }) => `tcp://${plugs[0].ipv4}:${PORT}`),
        Listen: [`tcp://0.0.0.0:${PORT}`],
        MulticastInterfaces: [],
        AdminListen: 'none',
      };
      writeFileSync(files[i], JSON.stringify({ ...defaults, ...wiring }));
    }
    const target = await places[0].output(
      'yggdrasil',
      '-useconffile',
      files[files.length - 1],
      '-address',
    );

    async function start(): Promise<Job[]> {
      const jobs: Job[] = [];
      for (const [i, place] of places.entries()) {
        jobs.push(place.start('yggdrasil', '-useconffile', files[i]));
        // It dials once a minute, so each must listen before the next starts.
        await eventually('yggdrasil to listen', () =>
          place.output('ss', '-Hltn', `sport = ${PORT}`),
        );
      }
      return jobs;
    }
    return { target: target.trim(), start };
  },
};

const inner = (end: number): string => `10.99.0.${end + 1}`;

export const nebula: Contestant = {
  name: 'Nebula',
  package: 'nebula',
  async prepare({ lab, places, cables: [{ plugs }] }) {
    const folder = mkdtempSync(join(lab.folder, 'nebula-'));
    const file = (name: string): string => join(folder, name);
    const written = (name: string): string[] => [
      '-out-crt',
      file(`${name}.crt`),
      '-out-key',
      file(`${name}.key`),
    ];
    await places[0].output('nebula-cert', 'ca', '-name', 'bench', ...written('ca'));
    for (const end of [0, 1]) {
      const authority = ['-ca-crt', file('ca.crt'), '-ca-key', file('ca.key')];
      const subject = ['-name', `n${end}`, '-ip', `${inner(end)}/24`];
      await places[0].output('nebula-cert', 'sign', ...authority, ...subject, ...written(`${end}`));
      const anything = [{ port: 'any', proto: 'any', host: 'any' }];
      const config = {
        pki: { ca: file('ca.crt'), cert: file(`${end}.crt`), key: file(`${end}.key`) },
        static_host_map: { [inner(1 - end)]: [`${plugs[1 - end].ipv4}:${PORT}`] },
        listen: { host: plugs[end].ipv4, port: PORT },
        firewall: { outbound: anything, inbound: anything },
      };
      writeFileSync(file(`${end}.yml`), JSON.stringify(config));
    }
    const start = (): Promise<Job[]> =>
      Promise.resolve(
        places.map((place, end) => place.start('nebula', '-config', file(`${end}.yml`))),
      );
    return { target: inner(1), start };
  },
};

export const wireguardGo: Contestant = {
  name: 'wireguard-go',
  package: 'wireguard-go',
  async prepare({ lab, places, cables: [{ plugs }] }) {
    const folder = mkdtempSync(join(lab.folder, 'wireguard-'));
    const publicKeys: string[] = [];
    for (const [end, place] of places.entries()) {
      const secret = await place.output('wg', 'genkey');
      writeFileSync(join(folder, `${end}`), secret, { mode: 0o600 });
      const job = place.start('wg', 'pubkey');
      job.child.stdin?.end(secret);
      publicKeys.push((await job.done).stdout.trim());
    }

    async function startEnd(place: Place, end: number): Promise<Job> {
      // Its control sockets are shared by all namespaces, so the device needs a name of its own.
      const device = String(place.namespace);
      const job = place.start('wireguard-go', '-f', device);
      await eventually('wireguard-go to listen', () =>
        existsSync(`/var/run/wireguard/${device}.sock`),
      );
      const own = ['listen-port', `${PORT}`, 'private-key', join(folder, `${end}`)];
      const peer = ['peer', publicKeys[1 - end], 'endpoint', `${plugs[1 - end].ipv4}:${PORT}`];
      await place.output(
        'wg',
        'set',
        device,
        ...own,
        ...peer,
        'allowed-ips',
        `${inner(1 - end)}/32`,
      );
      place.ip('address', 'add', `${inner(end)}/24`, 'dev', device);
      place.ip('link', 'set', device, 'up');
      return job;
    }
    return { target: inner(1), start: () => Promise.all(places.map(startEnd)) };
  },
};
