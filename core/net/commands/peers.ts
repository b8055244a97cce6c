import { basicTypes, option } from '../../util/options.ts';
import { defineCommand } from '../../kernel/command.ts';
import type { NetworkStack } from '../stack/stack.ts';
import type { Links } from '../link/links.ts';
import type { LinkPath } from '../link/path.ts';
import type { Peer } from '../link/peer.ts';
import { formatBytes, formatMs } from '../../util/text.ts';

export interface PathStatus {
  endpoint: string;
  /** "active" carries the traffic; "standby" could; "connecting" has not answered yet. */
  state: 'active' | 'standby' | 'connecting' | 'down';
  /** The largest frame that is known to pass. */
  mtu: number | null;
  rttMs: number | null;
  loss: number;
  /** On a leaf's link, at the end that dialled: the longest silence, as learnt from the NAT. */
  keepaliveMs?: number;
  /** The last error, which may be over. */
  error: string | null;
}

export interface PeerStatus {
  address: string;
  publicKey: string;
  endpoint: string | null;
  state: 'up' | 'connecting' | 'down';
  /** Whether the link carries only what its two ends send each other. */
  shortcut: boolean;
  /** The user of the password that it peered with. */
  user: string | null;
  cipher: string | null;
  protocol: number | null;
  rttMs: number | null;
  loss: number;
  sentBytes: number;
  receivedBytes: number;
  error: string | null;
  /** With --verbose. */
  paths?: PathStatus[];
}

export const peersCommand = defineCommand({
  name: 'peers',
  summary: 'List the direct neighbours',
  args: { verbose: option(basicTypes.boolean, '0', 'Show each path to them too.') },
  show: (peers: PeerStatus[]) =>
    peers.map(showPeer).join('\n') || 'No peers. `weft invite` makes an invitation.',
});

function showQuality({ rttMs, loss }: PathStatus | PeerStatus): string {
  return `rtt ${formatMs(rttMs)}, loss ${Math.round(loss * 100)}%`;
}

function showPeer(peer: PeerStatus): string {
  const remark = peer.shortcut ? 'shortcut' : peer.user;
  const traffic = `sent ${formatBytes(peer.sentBytes)}, received ${formatBytes(peer.receivedBytes)}`;
  return [
    `${peer.address}  ${peer.state}${remark === null ? '' : `  (${remark})`}`,
    ...(peer.paths?.length ? [] : [`  ${peer.endpoint ?? 'no address: it must dial this node'}`]),
    ...(peer.state === 'up' ? [`  ${showQuality(peer)}, ${traffic}`] : []),
    ...(peer.error === null ? [] : [`  ${peer.error}`]),
    ...(peer.paths ?? []).flatMap(showPath),
  ].join('\n');
}

function showPath(path: PathStatus): string[] {
  return [
    `  ${path.endpoint}`,
    `    ${path.state}${path.mtu === null ? '' : `, MTU ${path.mtu}, ${showQuality(path)}`}`,
    ...(path.keepaliveMs
      ? [`    silent for at most ${Math.round(path.keepaliveMs / 1000)} s`]
      : []),
    ...(path.error === null ? [] : [`    last error: ${path.error}`]),
  ];
}

export function servePeers({ runtime, kernel: { commands }, links }: NetworkStack): void {
  const isShown = ({ isUnverified, link }: Peer): boolean =>
    !isUnverified && (link.isUp || !link.isShortcut);
  commands.handle(runtime.scope, peersCommand, ({ verbose }) => {
    runtime.platform.forwarder?.collectReports();
    return [...links.peers.values()]
      .filter(isShown)
      .map((peer) => ({ ...statusOf(peer, links), ...(verbose && { paths: pathsOf(peer) }) }));
  });
}

function statusOf({ link, dialConfig, dialers, claim }: Peer, links: Links): PeerStatus {
  const keys = link.isUp ? link.keyring.current : undefined;
  const dialled = link.isUp ? undefined : dialConfig?.addresses[0];
  const downState = dialers.size > 0 ? 'connecting' : 'down';
  return {
    address: link.id.address,
    publicKey: link.id.publicKey,
    endpoint: dialled ?? link.endpoint?.name ?? null,
    state: link.isUp ? 'up' : downState,
    shortcut: link.isShortcut,
    user: links.access.passwordFor(claim)?.user ?? null,
    cipher: keys?.cipherName ?? null,
    protocol: keys?.version ?? null,
    rttMs: link.rttMs ?? null,
    loss: link.loss,
    ...link.traffic,
    error: link.problem ?? null,
  };
}

/** A dialled address that has no path yet is listed as a connecting path. */
function pathsOf({ link: { paths }, dialers }: Peer): PathStatus[] {
  const dialerOf = (path: LinkPath): { problem?: string } | undefined =>
    [...dialers.values()].find(({ endpoints }) => endpoints.some((one) => path.isAt(one)));
  const stateOf = (path: LinkPath): PathStatus['state'] => {
    if (path.isUp) return path === paths.active ? 'active' : 'standby';
    return path.monitor.hasBeenUp ? 'down' : 'connecting';
  };
  const known = paths.all.map((path) => ({
    endpoint: path.endpoint.name,
    state: stateOf(path),
    mtu: path.isUp ? path.mtu : null,
    rttMs: (path.isUp ? path.monitor.quality.rttMs : undefined) ?? null,
    loss: path.monitor.quality.loss,
    ...(path.keepaliveMs && { keepaliveMs: Math.round(path.keepaliveMs) }),
    error: path.error ?? (path.isUp ? undefined : dialerOf(path)?.problem) ?? null,
  }));
  const untried = [...dialers.values()]
    .filter(({ endpoints }) => !endpoints.some((endpoint) => paths.find(endpoint)))
    .map(({ address, problem = null }): PathStatus => ({
      endpoint: address,
      state: 'connecting',
      mtu: null,
      rttMs: null,
      loss: 0,
      error: problem,
    }));
  return [...known, ...untried];
}
