/** Sets up Weft and the tunnels that it is compared with, each on its defaults, in namespaces joined by veth pairs. */
import { writeFileSync, mkdtempSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { eventually, type LabProcess, type Lab, type LabHost, type Nic } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { WIRES, connect, type Wire } from '../lab/wires.ts';
import { COMMAND_FILE } from '../weft/bundle/layout.ts';

export const WEFT = [
  process.execPath,
  fileURLToPath(new URL(`../../dist/${COMMAND_FILE}`, import.meta.url)),
];
const STATIC_WEFT = [fileURLToPath(new URL('../../.cache/static/x86_64/weft', import.meta.url))];
const PORT = 7000;

export function routersIn(lab: Lab, count: number, { command } = THIS_BUILD): LabRouter[] {
  return Array.from({ length: count }, () => new LabRouter(lab, lab.addNamespace(), command));
}

export interface Testbed {
  readonly lab: Lab;
  readonly hosts: readonly LabHost[];
  /** The host `to` dials the earlier host `from`. */
  readonly cables: readonly { from: number; to: number; nics: readonly [Nic, Nic] }[];
}

/** A tunnel that is configured but not started, so that the time to the first ping is the program's own. */
export interface Prepared {
  /** The last node's address inside the tunnel. */
  readonly target: string;
  /** The client and the server, where they are not the first node and the last. */
  readonly ends?: readonly [LabHost, LabHost];
  start(this: void): LabProcess[] | Promise<LabProcess[]>;
}

export interface Tunnel {
  readonly name: string;
  /** The first line that it prints is the version. */
  readonly versionCommand: readonly string[];
  /** It queues all of a flood, and goes on working it off for a long time. */
  readonly hasUnboundedQueue?: boolean;
  prepare(testbed: Testbed): Promise<Prepared>;
}

/** A build of Weft, by the name that its rows begin with. */
export interface Build {
  readonly name: string;
  readonly command: readonly string[];
}

export const THIS_BUILD: Build = { name: 'Weft', command: WEFT };
export const QUICKJS_BUILD: Build = { name: 'QuickJS', command: STATIC_WEFT };

/** How a row departs from Weft's defaults. */
export interface Variant {
  readonly name: string;
  readonly wire?: Wire;
  configure?(this: void, router: LabRouter): void;
}

const debianVersion = (name: string): string[] => ['dpkg-query', '-Wf', '${Version}', name];

export function weft({ name, command }: Build, variant?: Variant): Tunnel {
  const { wire = WIRES.udp, configure } = variant ?? {};
  return {
    name: variant ? `${name}, ${variant.name}` : name,
    versionCommand: [...command, '--version'],
    prepare({ lab, hosts, cables }) {
      const routers = hosts.map((host) => new LabRouter(lab, host, command));
      for (const { from, to, nics } of cables) {
        connect(wire, routers[to], routers[from], [nics[1], nics[0]]);
      }
      if (configure) routers.forEach(configure);
      const start = (): LabProcess[] => routers.map((router) => router.launch());
      return Promise.resolve({ target: routers[routers.length - 1].address, start });
    },
  };
}

export const yggdrasil: Tunnel = {
  name: 'Yggdrasil',
  versionCommand: debianVersion('yggdrasil'),
  hasUnboundedQueue: true,
  async prepare({ lab, hosts, cables }) {
    const folder = mkdtempSync(join(lab.folder, 'yggdrasil-'));
    const files = hosts.map((_, i) => join(folder, `${i}.json`));
    for (const [i, host] of hosts.entries()) {
      const defaults = JSON.parse(await host.output('yggdrasil', '-genconf', '-json')) as object;
      const wiring = {
        Peers: cables
          .filter(({ to }) => to === i)
          .map(({ nics }) => `tcp://${nics[0].ipv4}:${PORT}`),
        Listen: [`tcp://0.0.0.0:${PORT}`],
        MulticastInterfaces: [],
        AdminListen: 'none',
      };
      writeFileSync(files[i], JSON.stringify({ ...defaults, ...wiring }));
    }
    const lastFile = files[files.length - 1];
    const target = await hosts[0].output('yggdrasil', '-useconffile', lastFile, '-address');

    async function start(): Promise<LabProcess[]> {
      const daemons: LabProcess[] = [];
      for (const [i, host] of hosts.entries()) {
        daemons.push(host.start('yggdrasil', '-useconffile', files[i]));
        // Yggdrasil dials once a minute, so each must listen before the next starts.
        await eventually('yggdrasil to listen', () =>
          host.output('ss', '-Hltn', `sport = ${PORT}`),
        );
      }
      return daemons;
    }
    return { target: target.trim(), start };
  },
};

const innerAddress = (end: number): string => `10.99.0.${end + 1}`;

export const nebula: Tunnel = {
  name: 'Nebula',
  versionCommand: debianVersion('nebula'),
  async prepare({ lab, hosts, cables: [{ nics }] }) {
    const folder = mkdtempSync(join(lab.folder, 'nebula-'));
    const file = (name: string): string => join(folder, name);
    const outputFlags = (name: string): string[] => [
      '-out-crt',
      file(`${name}.crt`),
      '-out-key',
      file(`${name}.key`),
    ];
    await hosts[0].output('nebula-cert', 'ca', '-name', 'bench', ...outputFlags('ca'));
    for (const end of [0, 1]) {
      const authority = ['-ca-crt', file('ca.crt'), '-ca-key', file('ca.key')];
      const subject = ['-name', `n${end}`, '-ip', `${innerAddress(end)}/24`];
      await hosts[0].output(
        'nebula-cert',
        'sign',
        ...authority,
        ...subject,
        ...outputFlags(`${end}`),
      );
      const anything = [{ port: 'any', proto: 'any', host: 'any' }];
      const config = {
        pki: { ca: file('ca.crt'), cert: file(`${end}.crt`), key: file(`${end}.key`) },
        static_host_map: { [innerAddress(1 - end)]: [`${nics[1 - end].ipv4}:${PORT}`] },
        listen: { host: nics[end].ipv4, port: PORT },
        firewall: { outbound: anything, inbound: anything },
      };
      writeFileSync(file(`${end}.yml`), JSON.stringify(config));
    }
    const start = (): LabProcess[] =>
      hosts.map((host, end) => host.start('nebula', '-config', file(`${end}.yml`)));
    return { target: innerAddress(1), start };
  },
};

export const wireguardGo: Tunnel = {
  name: 'wireguard-go',
  versionCommand: debianVersion('wireguard-go'),
  prepare: (testbed) => prepareWireguard('wireguard-go', testbed),
};

/** Debian 12's wireguard-go is older than its offloads, so a newer one makes a fairer peer. */
export function newerWireguardGo(path: string): Tunnel {
  return {
    name: 'Newer wireguard-go',
    versionCommand: [path, '--version'],
    prepare: (testbed) => prepareWireguard(path, testbed),
  };
}

async function prepareWireguard(
  path: string,
  { lab, hosts, cables: [{ nics }] }: Testbed,
): Promise<Prepared> {
  const folder = mkdtempSync(join(lab.folder, 'wireguard-'));
  const publicKeys: string[] = [];
  for (const [end, host] of hosts.entries()) {
    const secret = await host.output('wg', 'genkey');
    writeFileSync(join(folder, `${end}`), secret, { mode: 0o600 });
    const program = host.start('wg', 'pubkey');
    program.child.stdin?.end(secret);
    publicKeys.push((await program.done).stdout.trim());
  }

  async function startEnd(host: LabHost, end: number): Promise<LabProcess> {
    // Its control sockets are shared by all namespaces, so the device needs a name of its own.
    const device = String(host.namespace);
    const program = host.start(path, '-f', device);
    await eventually('wireguard-go to listen', () =>
      existsSync(`/var/run/wireguard/${device}.sock`),
    );
    const own = ['listen-port', `${PORT}`, 'private-key', join(folder, `${end}`)];
    const peer = ['peer', publicKeys[1 - end], 'endpoint', `${nics[1 - end].ipv4}:${PORT}`];
    const allowed = ['allowed-ips', `${innerAddress(1 - end)}/32`];
    await host.output('wg', 'set', device, ...own, ...peer, ...allowed);
    host.ip('address', 'add', `${innerAddress(end)}/24`, 'dev', device);
    host.ip('link', 'set', device, 'up');
    return program;
  }
  return { target: innerAddress(1), start: () => Promise.all(hosts.map(startEnd)) };
}
