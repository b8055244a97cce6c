/** Prometheus' text format, version 0.0.4. */
import type { PeerStatus, Status } from '../../core/index.ts';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

type Sample = readonly [labels: Record<string, string>, value: number | null];

export function exposition(
  status: Status,
  peers: readonly PeerStatus[],
  counters: Record<string, number>,
): string {
  const ofPeers = (value: (peer: PeerStatus) => number | null): Sample[] =>
    peers.map((peer) => [{ peer: peer.address }, value(peer)]);
  const ofPlugins = (value: (plugin: Status['plugins'][number]) => number): Sample[] =>
    status.plugins.map((plugin) => [{ plugin: plugin.name }, value(plugin)]);
  const node = { address: status.address, protocol: String(status.protocol) };
  return [
    family('info', "The node's address and protocol version.", [[node, 1]]),
    family('uptime_seconds', 'Time since the daemon started.', [[{}, status.uptime]]),
    family('peers_up', 'Links that are up.', [[{}, status.peersUp]]),
    family('sessions', 'End-to-end sessions.', [[{}, status.sessions]]),
    family(
      'plugin_running',
      'Whether the plugin runs.',
      ofPlugins(({ state }) => Number(state === 'running')),
    ),
    family(
      'plugin_failures_total',
      'Times that the plugin failed.',
      ofPlugins(({ failures }) => failures),
    ),
    family(
      'peer_up',
      'Whether the link is up.',
      ofPeers(({ state }) => Number(state === 'up')),
    ),
    family(
      'peer_round_trip_seconds',
      "The link's round trip.",
      ofPeers(({ rttMs }) => rttMs && rttMs / 1000),
    ),
    family(
      'peer_loss_ratio',
      'The share of round trips that fail.',
      ofPeers(({ loss }) => loss),
    ),
    family(
      'peer_sent_bytes_total',
      'Bytes sent on the link.',
      ofPeers(({ sentBytes }) => sentBytes),
    ),
    family(
      'peer_received_bytes_total',
      'Bytes received on the link.',
      ofPeers(({ receivedBytes }) => receivedBytes),
    ),
    family(
      'events_total',
      'The counters of `weft stats`.',
      Object.entries(counters).map(([counter, value]) => [{ counter }, value]),
    ),
  ].join('');
}

function family(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.flatMap(([labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`);
    return value === null
      ? []
      : `weft_${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}\n`;
  });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP weft_${name} ${help}\n# TYPE weft_${name} ${type}\n${lines.join('')}`;
}

function escape(text: string): string {
  return text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
}
