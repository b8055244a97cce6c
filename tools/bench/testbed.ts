/** Lays the cables for one row of the comparison, and starts its tunnel. */
import type { Lab, LabHost, LabProcess } from '../lab/lab.ts';
import type { CableEnd, Line } from './lines.ts';
import { untilPingAnswered } from './probes.ts';
import type { Tunnel } from './tunnels.ts';

/** A tunnel, and the path that it runs over. */
export interface Setup {
  readonly tunnel: Tunnel;
  readonly relays?: number;
  /** The default is veth as it comes. */
  readonly line?: Line;
}

export interface Running {
  readonly version: string;
  readonly firstPingMs: number;
  readonly client: LabHost;
  readonly server: LabHost;
  readonly target: string;
  readonly daemons: readonly LabProcess[];
  readonly cableEnds: readonly CableEnd[];
}

export function nameOf({ tunnel, relays, line }: Setup): string {
  return [tunnel.name, relays && 'relayed', line?.name].filter(Boolean).join(', ');
}

export async function startSetup(lab: Lab, { tunnel, relays = 0, line }: Setup): Promise<Running> {
  const hosts = Array.from({ length: relays + 2 }, () => lab.addNamespace());
  const cables = hosts
    .slice(1)
    .map((host, i) => ({ from: i, to: i + 1, nics: lab.cable(hosts[i], host) }));
  const cableEnds = cables.flatMap(({ from, to, nics: [{ device }] }) =>
    [from, to].map((end) => ({ host: hosts[end], device })),
  );
  for (const end of cableEnds) await line?.apply(end);
  const [version] = (await hosts[0].output(...tunnel.versionCommand)).split('\n');

  const { target, ends, start } = await tunnel.prepare({ lab, hosts, cables });
  const [client, server] = ends ?? [hosts[0], hosts[hosts.length - 1]];
  const startedAt = performance.now();
  const daemons = await start();
  await untilPingAnswered(client, target, 40_000);
  const firstPingMs = performance.now() - startedAt;
  return { version, firstPingMs, client, server, target, daemons, cableEnds };
}
