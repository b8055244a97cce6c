/** Weft between two LANs: a host behind the first router reaches a server behind the second. */
import { LabRouter } from '../lab/router.ts';
import type { Build, Tunnel } from './tunnels.ts';

export const SERVER = '198.51.100.7';
const NETWORK = '198.51.100.0/24';

export function useExits(client: LabRouter, exits: readonly LabRouter[]): void {
  client.add('plugin', 'vpn', { route: NETWORK, trust: '*' });
  for (const exit of exits) exit.add('plugin', 'exit', { allow: '*', policy: NETWORK });
}

export function betweenLans(build: Build, use: 'exit' | 'site to site'): Tunnel {
  return {
    name: `${build.name}, ${use}`,
    versionCommand: [...build.command, '--version'],
    async prepare({ lab, hosts, cables: [{ nics }] }) {
      const [near, far] = hosts.map((host) => new LabRouter(lab, host, build.command));
      near.dial(far, nics[1].ipv4);
      const [client, server] = [lab.addNamespace(), lab.addNamespace()];

      await near.place.output('sh', '-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward');
      const [nic, gateway] = lab.cable(client, near.place);
      client.ip('route', 'add', 'default', 'via', gateway.ipv4);

      const [serverNic, farNic] = lab.cable(server, far.place);
      server.ip('address', 'add', SERVER, 'dev', 'lo');
      server.ip('route', 'add', 'default', 'via', farNic.ipv4);
      far.place.ip('route', 'add', NETWORK, 'via', serverNic.ipv4);

      if (use === 'exit') {
        useExits(near, [far]);
      } else {
        near.add('site', null, { public_key: far.id.publicKey, offer: nic.ipv4, accept: NETWORK });
        far.add('site', null, { public_key: near.id.publicKey, offer: NETWORK, accept: nic.ipv4 });
      }
      const start = () => [near.launch(), far.launch()];
      return { target: SERVER, ends: [client, server], start };
    },
  };
}
