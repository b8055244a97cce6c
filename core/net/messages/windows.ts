import type { Scope } from '../../kernel/scope.ts';
import { EXCHANGE_BYTES, MAX_BYTES_PER_SENDER } from './server.ts';

/** Half of what a server holds for one sender, so that it never has to evict a request. */
const WINDOW_BYTES = MAX_BYTES_PER_SENDER / 2;
/** What one plugin may fill, so that its unanswered requests do not hold up every other's. */
const PLUGIN_BYTES = WINDOW_BYTES / 2;

interface Request {
  readonly cost: number;
  start(): void;
}

/** One plugin's requests to one node. */
interface Lane {
  bytes: number;
  /** Oldest first. */
  readonly waiting: Set<Request>;
}

interface Window {
  bytes: number;
  readonly lanes: Map<string, Lane>;
}

/** Flow control: limits the bytes of unanswered requests to each node. Further requests wait. */
export class Windows {
  private readonly windows = new Map<string, Window>();

  /** Calls `start` when the request fits. It counts as unanswered until the scope closes. */
  enter(
    scope: Scope,
    { address, topic, length }: { address: string; topic: string; length: number },
    start: () => void,
  ): void {
    const plugin = pluginOf(topic);
    const window = this.windows.get(address) ?? { bytes: 0, lanes: new Map<string, Lane>() };
    const lane = window.lanes.get(plugin) ?? { bytes: 0, waiting: new Set<Request>() };
    const request = { cost: length + EXCHANGE_BYTES, start };
    this.windows.set(address, window);
    window.lanes.set(plugin, lane);
    lane.waiting.add(request);
    scope.defer(() => {
      if (!lane.waiting.delete(request)) {
        lane.bytes -= request.cost;
        window.bytes -= request.cost;
      }
      // The lane goes to the back, so that the others get the room first.
      window.lanes.delete(plugin);
      if (lane.bytes > 0 || lane.waiting.size > 0) window.lanes.set(plugin, lane);
      if (window.lanes.size === 0) this.windows.delete(address);
      for (const next of [...window.lanes.values()]) startWhatFits(window, next);
    });
    startWhatFits(window, lane);
  }
}

function startWhatFits(window: Window, lane: Lane): void {
  for (const request of lane.waiting) {
    const isWithinShare = lane.bytes === 0 || lane.bytes + request.cost <= PLUGIN_BYTES;
    if (!isWithinShare || window.bytes + request.cost > WINDOW_BYTES) return;
    lane.waiting.delete(request);
    lane.bytes += request.cost;
    window.bytes += request.cost;
    request.start();
  }
}

/** A topic is named after its plugin: "dht.find", or "x.chat.say" for a sandboxed one. */
function pluginOf(topic: string): string {
  return topic.slice(0, topic.lastIndexOf('.') + 1);
}
