import { setTimeout as sleep } from 'node:timers/promises';
import {
  formatDuration,
  formatMs,
  option,
  optional,
  peersCommand,
  statusCommand,
  types,
  type PeerStatus,
} from '../../../core/index.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { draw, hasScreen, onQuitKey, screenRows } from './screen.ts';

/** The first rates come after this long, so that the screen is not empty for a whole interval. */
const FIRST_INTERVAL_MS = 250;
/** The rows that show no peer: the heading, the totals, the key hint and the cursor. */
const OTHER_ROWS = 6;

interface Rates {
  /** Bits a second. */
  inRate: number;
  outRate: number;
}

interface Frame {
  address: string;
  uptime: number;
  sessions: number;
  /** The busiest first. */
  peers: (PeerStatus & Rates)[];
}

export const topCommand = defineLocalCommand({
  name: 'top',
  summary: 'Watch the peers and their rates',
  args: {
    interval: option(types.number(0.1, 3600), '1', 'Seconds between updates.'),
    count: optional(types.integer(1, 1_000_000), 'Stop after this many updates.'),
  },
  async run({ interval, count }, { config, json, emit, signal }): Promise<Frame | null> {
    const stop = new AbortController();
    const quit = (): void => stop.abort();
    const isLive = !json && count === null && hasScreen();
    const release = isLive ? onQuitKey(quit) : undefined;
    signal.addEventListener('abort', quit);
    let last: Frame | null = null;
    let shown = 0;
    try {
      for await (last of frames(config.controlSocket(), interval * 1000, stop.signal)) {
        if (isLive) draw(`${showFrame(last, screenRows() - OTHER_ROWS)}\nq quits`);
        else emit(last);
        if (++shown === count) break;
      }
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    } finally {
      release?.();
    }
    return last;
  },
  showEvent: (frame: Frame) => `${showFrame(frame, Infinity)}\n`,
  show: () => '',
  isEndless: ({ count }) => count === null,
});

async function* frames(
  socket: string,
  everyMs: number,
  signal: AbortSignal,
): AsyncGenerator<Frame> {
  let before = await callDaemon(socket, peersCommand, {}, { signal });
  let beforeAt = performance.now();
  for (let waitMs = Math.min(everyMs, FIRST_INTERVAL_MS); ; waitMs = everyMs) {
    await sleep(waitMs, undefined, { signal });
    const now = await callDaemon(socket, peersCommand, {}, { signal });
    const nowAt = performance.now();
    const peers = withRates(now, before, (nowAt - beforeAt) / 1000);
    [before, beforeAt] = [now, nowAt];
    const { address, uptime, sessions } = await callDaemon(socket, statusCommand, {}, { signal });
    yield { address, uptime, sessions, peers };
  }
}

function withRates(now: PeerStatus[], before: PeerStatus[], seconds: number): Frame['peers'] {
  const earlier = new Map(before.map((peer) => [peer.address, peer]));
  // A peer that went and came back counts from zero again.
  const rate = (bytes: number, was = 0): number =>
    Math.round((8 * (bytes >= was ? bytes - was : bytes)) / seconds);
  return now
    .map((peer) => ({
      ...peer,
      inRate: rate(peer.receivedBytes, earlier.get(peer.address)?.receivedBytes),
      outRate: rate(peer.sentBytes, earlier.get(peer.address)?.sentBytes),
    }))
    .sort((a, b) => b.inRate + b.outRate - a.inRate - a.outRate);
}

function showFrame({ address, uptime, sessions, peers }: Frame, maxPeers: number): string {
  const row = (name: string, rtt: string, loss: string, ...rates: string[]): string =>
    [name.padEnd(39), rtt.padStart(10), loss.padStart(4), ...rates.map((r) => r.padStart(10))].join(
      ' ',
    );
  const kilobits = (rate: number): string => (rate / 1000).toFixed(1);
  const total = (side: keyof Rates): string =>
    kilobits(peers.reduce((sum, peer) => sum + peer[side], 0));
  const shown = peers.slice(0, Math.max(1, maxPeers));
  const up = peers.filter(({ state }) => state === 'up').length;
  const hidden = shown.length < peers.length ? `, ${shown.length} shown` : '';
  return [
    `${address}  running ${formatDuration(uptime)}, sessions ${sessions}`,
    '',
    row('PEER', 'ROUND TRIP', 'LOSS', 'IN kbit/s', 'OUT kbit/s'),
    ...shown.map((peer) =>
      row(
        peer.address,
        peer.state === 'up' ? formatMs(peer.rttMs) : peer.state,
        peer.state === 'up' ? `${Math.round(peer.loss * 100)}%` : '',
        kilobits(peer.inRate),
        kilobits(peer.outRate),
      ),
    ),
    row(`${up} of ${peers.length} up${hidden}`, '', '', total('inRate'), total('outRate')),
  ].join('\n');
}
