/** `weft route get`. */
import { Prefix, anyHas, formatHostPort, parseIp, type Values } from '../../core/index.ts';
import { NO_PORT } from '../common/ip/exit-protocol.ts';
import type { Exits } from './exits.ts';
import type { Context, Explanation, routeGetCommand } from './manifest.ts';

export async function explain(
  context: Context,
  exits: Exits,
  { address: destination, from }: Values<typeof routeGetCommand.args>,
): Promise<Explanation> {
  const { options, sections } = context;
  const { host, port } = destination;
  const isIn = (networks: readonly string[], ip: string): boolean =>
    anyHas(networks.map(Prefix.parse), parseIp(ip));
  const client = sections.client.find(({ source }) => from !== null && isIn(source, from));
  const query = { trust: (client ?? options).trust, address: parseIp(host), port };
  const address = port === NO_PORT ? host : formatHostPort(destination);
  const direct = (reason: string): Explanation => ({
    address,
    via: 'direct',
    exit: null,
    reason,
    candidates: [],
  });

  if (!isIn(options.route, host)) return direct('not through an exit: no "route" has it');
  if (isIn(options.bypass, host)) return direct('not through an exit: a "bypass" has it');
  const refreshing = [...exits.known.values()].map((exit) => exits.refresh(exit, 0));
  await Promise.all([exits.search(query), ...refreshing]);
  const device = context.use('system').deviceFor(host);
  if (device !== options.device && device !== undefined) {
    const why =
      exits.usable.length === 0 && options.fallback === 'direct'
        ? 'there is no exit, and "fallback" is "direct"'
        : 'it is a peer, or the system has a closer route';
    return direct(`directly by ${device}: ${why}`);
  }

  const candidates = [...exits.known.values()].map((exit) => ({
    address: exit.id.address,
    rttMs: exit.rttMs,
    problem: exit.refusalReason(query) ?? exit.degradedReason(query.address) ?? null,
  }));
  const best = exits.best(query);
  if (!best) {
    const reason = 'refused: no trusted exit that answers allows it';
    return { address, via: 'none', exit: null, reason, candidates };
  }
  const degraded = best.degradedReason(query.address);
  const choice = query.trust.includes(best.key)
    ? 'the first in "trust" that allows it'
    : 'the nearest that allows it';
  const reason = degraded ? `for want of a better, though ${degraded}` : choice;
  return { address, via: 'exit', exit: best.id.address, reason, candidates };
}
