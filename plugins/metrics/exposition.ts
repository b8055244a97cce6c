/** Prometheus' text format, version 0.0.4. */
import type { PeerStatus, Status } from '../../core/index.ts';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

type PluginStatus = Status['plugins'][number];
/** A sample whose value is null is left out. */
type Value = number | null;
type Sample = readonly [labels: Record<string, string>, value: Value];

export function exposition(
  status: Status,
  peers: readonly PeerStatus[],
  counters: Record<string, number>,
): string {
  const perPeer = (name: string, help: string, value: (peer: PeerStatus) => Value): string =>
    family(
      name,
      help,
      peers.map((peer) => [{ peer: peer.address }, value(peer)]),
    );
  const perPlugin = (name: string, help: string, value: (plugin: PluginStatus) => Value): string =>
    family(
      name,
      help,
      status.plugins.map((plugin) => [{ plugin: plugin.name }, value(plugin)]),
    );
  const node = { address: status.address, protocol: String(status.protocol) };
  return [
    family('info', "The node's address and protocol version.", [[node, 1]]),
    family('uptime_seconds', 'Time since the daemon started.', [[{}, status.uptime]]),
    family('peers_up', 'Links that are up.', [[{}, status.peersUp]]),
    family('sessions', 'End-to-end sessions.', [[{}, status.sessions]]),
    perPlugin('plugin_running', 'Whether the plugin runs.', (one) =>
      Number(one.state === 'running'),
    ),
    perPlugin('plugin_failures_total', 'Times that the plugin failed.', (one) => one.failures),
    perPeer('peer_up', 'Whether the link is up.', (peer) => Number(peer.state === 'up')),
    perPeer(
      'peer_round_trip_seconds',
      "The link's round trip.",
      ({ rttMs }) => rttMs && rttMs / 1000,
    ),
    perPeer('peer_loss_ratio', 'The share of round trips that fail.', (peer) => peer.loss),
    perPeer('peer_sent_bytes_total', 'Bytes sent on the link.', (peer) => peer.sentBytes),
    perPeer(
      'peer_received_bytes_total',
      'Bytes received on the link.',
      (peer) => peer.receivedBytes,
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
    if (value === null) return [];
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`);
    return `weft_${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}\n`;
  });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP weft_${name} ${help}\n# TYPE weft_${name} ${type}\n${lines.join('')}`;
}

function escape(text: string): string {
  return text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
}
