/** Whether each address that the config listens at is bound by the daemon, or else free. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { engine } from '#engine';
import { messageOf } from '../../../core/index.ts';
import {
  findingsFor,
  runningPlugin,
  type Finding,
  type DoctorContext,
  type RunningDaemon,
} from './finding.ts';
import { listenersOf, type Listener } from './settings.ts';

const { ok, skipped, warn, fail } = findingsFor('ports');

export async function checkPorts({ config, daemon }: DoctorContext): Promise<Finding[]> {
  const listeners = listenersOf(config);
  if (listeners.length === 0) return [skipped('no fixed port is set')];
  const findings: Finding[] = [];
  for (const plugin of new Set(listeners.map((one) => one.plugin))) {
    const own = listeners.filter((one) => one.plugin === plugin);
    findings.push(...(await checkPlugin(plugin, own, daemon)));
  }
  return findings;
}

async function checkPlugin(
  plugin: string,
  listeners: readonly Listener[],
  daemon?: RunningDaemon,
): Promise<Finding[]> {
  const working: string[] = [];
  const problems: string[] = [];
  for (const listener of listeners) {
    const { address } = listener;
    const unbound = daemon && `the daemon has not bound ${address}`;
    const problem = isBound(listener, daemon)
      ? undefined
      : ((await bindErrorOf(listener)) ?? unbound);
    if (problem) problems.push(problem);
    else working.push(address);
  }
  const report = working.length > 0 ? warn : fail;
  const remedy = `free the port, or \`weft config set ${plugin}.listen ADDRESS\`; then \`weft reload\``;
  const summary = `${plugin} ${daemon ? 'listens on' : 'can listen on'} ${working.join(', ')}`;
  return [
    ...(working.length > 0 ? [ok(summary)] : []),
    ...problems.map((problem) => report(problem, remedy)),
  ];
}

/** A plugin's status lists each address that it has bound, and an error for each of the rest. */
function isBound({ plugin, address, port }: Listener, daemon?: RunningDaemon): boolean {
  const listed = (daemon && runningPlugin(daemon.status, plugin))?.detail.split(/, |; | \(/) ?? [];
  if (plugin !== 'libp2p') return listed.includes(address);
  // It lists each interface's address in place of a wildcard.
  return listed.some((one) => new RegExp(`^/ip[46]/[^/]+/tcp/${port}(/\\S+)?$`).test(one));
}

async function bindErrorOf({ protocol, host, port }: Listener): Promise<string | undefined> {
  const ignore = (): void => {};
  try {
    if (protocol === 'udp') {
      const options = { host, port, offload: false, onPackets: ignore, onDrop: ignore };
      (await engine.openUdp(options)).close();
    } else {
      const server = createServer().listen({ host, port, ipv6Only: host.includes(':') });
      await once(server, 'listening');
      server.close();
    }
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}
