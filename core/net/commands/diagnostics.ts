/** Commands that test the route to another node. */
import * as v from 'valibot';
import { option, required } from '../../util/options.ts';
import { types } from '../identity/value-types.ts';
import { defineCommand } from '../../kernel/command.ts';
import type { NetworkStack } from '../stack/stack.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Recipient, RequestOptions } from '../messages/client.ts';
import { RequestFailed, defineTopic } from '../messages/topic.ts';
import { formatMs, table } from '../../util/text.ts';

const echo = defineTopic({ name: 'echo', request: v.object({}), reply: v.object({}) });

const PER_HOP = { timeoutMs: 2000 };

/** The round-trip time in milliseconds, or why there is none. */
type Echoed = { rttMs: number; error: null } | { rttMs: null; error: string };

export interface PingResult {
  address: string;
  sent: number;
  received: number;
  rttMs: { min: number; mean: number; max: number } | null;
  /** Why the last unanswered ping failed. */
  error: string | null;
}

export const pingCommand = defineCommand({
  name: 'ping',
  summary: 'Ping a node inside the mesh; needs no TUN',
  args: {
    address: required(types.node, 'The node to ping.'),
    count: option(types.integer(1, 10_000), '3', 'How many pings to send.'),
    interval: option(types.number(0.01, 60), '0.2', 'Seconds between pings.'),
    timeout: option(types.number(0.05, 60), '4', 'Seconds to wait for each answer.'),
  },
  showEvent: ({ sequence, rttMs, error }: Echoed & { sequence: number }) =>
    `ping ${sequence}: ${error ?? formatMs(rttMs)}`,
  show({ sent, received, rttMs }: PingResult) {
    const times =
      rttMs &&
      `, min ${formatMs(rttMs.min)}, mean ${formatMs(rttMs.mean)}, max ${formatMs(rttMs.max)}`;
    return `${sent} sent, ${received} received${times ?? ''}`;
  },
  isFailure: ({ received }) => received === 0,
});

export interface TraceResult {
  hops: string[];
  /** For each hop: the cost of the link that leads to it, and the round trip to it from here. */
  details: { address: string; cost: number; rttMs: number | null }[];
}

export const traceCommand = defineCommand({
  name: 'trace',
  summary: 'Show the route in use to a node',
  args: { address: required(types.node, 'The node at the end of the route.') },
  show: ({ details }: TraceResult) =>
    table([
      ['HOP', 'ADDRESS', 'COST', 'ROUND TRIP'],
      ...details.map(({ address, cost, rttMs }, i) => [
        String(i + 1),
        address,
        String(cost),
        formatMs(rttMs),
      ]),
    ]),
});

export function serveDiagnostics({ runtime, kernel, mesh, messages, names }: NetworkStack): void {
  const { platform, identity } = runtime;
  messages.server.serve(runtime.scope, echo, () => ({}));

  async function timeEcho(scope: Scope, to: Recipient, options: RequestOptions): Promise<Echoed> {
    const sentAt = platform.now();
    try {
      await messages.client.request(scope, to, echo, {}, options);
      return { rttMs: platform.now() - sentAt, error: null };
    } catch (error) {
      if (error instanceof RequestFailed) return { rttMs: null, error: error.message };
      throw error;
    }
  }

  kernel.commands.handle(runtime.scope, pingCommand, async (args, { scope, emit }) => {
    const address = await names.resolve(args.address);
    const options = { resend: false, timeoutMs: args.timeout * 1000 };
    const pings = Array.from({ length: args.count }, async (_, i) => {
      await scope.sleep(i * args.interval * 1000);
      const echoed = await timeEcho(scope, address, options);
      emit({ sequence: i + 1, ...echoed });
      return echoed;
    });
    return summarise(address, await Promise.all(pings));
  });

  kernel.commands.handle(runtime.scope, traceCommand, async (args, { scope }) => {
    const address = await names.resolve(args.address);
    if (address === identity.id.address) return { hops: [], details: [] };
    const { error } = await timeEcho(scope, address, {});
    const route = mesh.routeTo(address);
    if (!route) {
      throw new Error(`cannot trace ${address}: ${error ?? 'no route yet'}; see \`weft peers\``);
    }

    const details = route.map(async ({ node, cost }, i) => {
      const hop = mesh.along(route.slice(0, i + 1));
      // The first echo may wait for a handshake; the second is the one to time.
      const first = await timeEcho(scope, hop, PER_HOP);
      const { rttMs } = first.error ? first : await timeEcho(scope, hop, PER_HOP);
      return { address: node.address, cost, rttMs };
    });
    return { hops: route.map(({ node }) => node.address), details: await Promise.all(details) };
  });
}

function summarise(address: string, pings: readonly Echoed[]): PingResult {
  const times = pings.flatMap(({ rttMs }) => rttMs ?? []);
  const mean = times.reduce((sum, time) => sum + time, 0) / times.length;
  return {
    address,
    sent: pings.length,
    received: times.length,
    rttMs: times.length > 0 ? { min: Math.min(...times), mean, max: Math.max(...times) } : null,
    error: pings.findLast(({ error }) => error !== null)?.error ?? null,
  };
}
