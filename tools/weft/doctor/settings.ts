/** The settings of the plugins that the checks know. */
import { parseHostPort, type Config, type Manifest, type Settings } from '../../../core/index.ts';

export interface Listener {
  readonly plugin: string;
  readonly protocol: 'udp' | 'tcp';
  /** The address as the config writes it. */
  readonly address: string;
  readonly host: string;
  readonly port: number;
}

/** Undefined where the plugin is off, or not in this build. */
export function settingsOf<M extends Manifest>(
  { plugins }: Config,
  manifest: M,
): Settings<M> | undefined {
  // The config was read by this same manifest.
  return plugins.find(({ name }) => name === manifest.name) as Settings<M> | undefined;
}

/** Lists the addresses with a fixed port at which peers can dial this node. */
export function listenersOf({ plugins }: Config): Listener[] {
  return plugins
    .filter(({ name }) => ['udp', 'tcp', 'websocket', 'libp2p'].includes(name))
    .flatMap(({ name: plugin, options }) =>
      (options.listen as string[]).flatMap((address) => {
        const protocol = plugin === 'udp' ? ('udp' as const) : ('tcp' as const);
        const end = plugin === 'libp2p' ? hostPortOfMultiaddr(address) : hostPortOfUrl(address);
        return end && end.port !== 0 ? { plugin, protocol, address, ...end } : [];
      }),
    );
}

export function isForOtherMachines({ host }: Listener): boolean {
  return !/^(127\.|::1$)/.test(host);
}

function hostPortOfUrl(address: string): { host: string; port: number } {
  return parseHostPort(address.replace(/^wss?:\/\//, ''));
}

/** Undefined for an address at a relay. */
function hostPortOfMultiaddr(address: string): { host: string; port: number } | undefined {
  const [, host, port] = /^\/ip[46]\/([^/]+)\/tcp\/(\d+)(?:\/wss?)?$/.exec(address) ?? [];
  return host ? { host, port: Number(port) } : undefined;
}
