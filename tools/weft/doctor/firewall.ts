/** Whether the machine's own firewall lets through what this node needs. */
import { existsSync } from 'node:fs';
import { ConfigReader } from '../files/config-reader.ts';
import { tunOf, findingsFor, type Finding, type DoctorContext } from './finding.ts';
import { forwardingSysctl, sysctl } from './netfilter/host.ts';
import { chainsDropping, type DroppingChain, type Table } from './netfilter/model.ts';
import { commandFor, howToPersist, nameOf, type AcceptRule } from './netfilter/remedy.ts';
import { readRuleset } from './netfilter/ruleset.ts';
import { checkOpenwrt, checkOpenwrtTcp } from './openwrt.ts';
import { isForOtherMachines, listenersOf } from './settings.ts';
import { NeededTraffic, type Traffic } from './traffic.ts';

const OPENWRT_FIREWALL = '/etc/config/firewall';

const { ok, skipped, warn, fail } = findingsFor('firewall');

interface Drop extends DroppingChain {
  readonly traffic: Traffic;
  readonly acceptRule: AcceptRule;
}

export async function checkFirewall(context: DoctorContext): Promise<Finding[]> {
  const needed = new NeededTraffic(context);
  const isOpenwrt = existsSync(OPENWRT_FIREWALL);
  const findings = isOpenwrt ? checkOpenwrtConfig(context) : [];
  const all = [...(isOpenwrt ? [] : needed.ofListeners()), ...needed.ofDevices()].filter(
    ({ connections }) => connections.length > 0,
  );
  if (all.length === 0) return isOpenwrt ? findings : [skipped('no traffic has to pass it')];
  if (context.daemon) findings.push(...checkForwarding(all));

  const { tables, unread } = await readRuleset();
  const drops = all.flatMap((traffic) => dropsOf(tables, traffic));
  for (const name of new Set(drops.map(nameOf))) {
    findings.push(...describe(drops.filter((drop) => nameOf(drop) === name)));
  }
  if (unread.length > 0) {
    const remedy = `run the doctor as root, with ${unread.join(' and ')} installed`;
    return [...findings, warn('could not be checked: not all of its rules can be read', remedy)];
  }
  const blocked = new Set(drops.map(({ traffic }) => traffic.what));
  const passing = unique(all.map(({ what }) => what)).filter((what) => !blocked.has(what));
  return passing.length > 0 ? [...findings, ok(`its rules pass ${passing.join('; ')}`)] : findings;
}

function checkOpenwrtConfig({ config }: DoctorContext): Finding[] {
  const file = new ConfigReader(OPENWRT_FIREWALL).parse();
  const listeners = listenersOf(config).filter(isForOtherMachines);
  const portsOf = (protocol: string): number[] =>
    unique(listeners.filter((one) => one.protocol === protocol).map(({ port }) => port));
  return [
    ...checkOpenwrt(file, portsOf('udp'), tunOf(config)?.device),
    ...checkOpenwrtTcp(file, portsOf('tcp')),
  ];
}

function checkForwarding(all: readonly Traffic[]): Finding[] {
  const lost = all.flatMap(({ what, connections: [[{ packet }]] }) => {
    const name = forwardingSysctl(packet.family);
    return packet.input && packet.output && sysctl(name) === 0 ? { what, name } : [];
  });
  return unique(lost.map(({ name }) => name)).map((name) => {
    const what = unique(lost.filter((one) => one.name === name).map((one) => one.what));
    return fail(
      `forwarding is off, which stops ${what.join('; ')}`,
      `\`sysctl ${name}=1\`, and save it`,
    );
  });
}

/** Empty if any connection passes. Otherwise, uncertain drops are preferred to certain ones. */
function dropsOf(tables: readonly Table[], traffic: Traffic): Drop[] {
  const byConnection = traffic.connections.map((packets) =>
    packets.flatMap(({ packet, acceptRule }) =>
      chainsDropping(tables, packet).map((dropping) => ({ ...dropping, traffic, acceptRule })),
    ),
  );
  const mayPass = byConnection.filter((drops) => drops.every(({ isCertain }) => !isCertain));
  if (mayPass.some((drops) => drops.length === 0)) return [];
  return (mayPass.length > 0 ? mayPass : byConnection).flat();
}

/** All of `drops` must belong to one chain. */
function describe(drops: readonly Drop[]): Finding[] {
  const chain = `the chain "${nameOf(drops[0])}"`;
  const whatOf = (some: readonly Drop[]): string =>
    unique(some.map(({ traffic }) => traffic.what)).join('; ');
  const commands = commandsFor(drops)
    .map((command) => `\`${command}\``)
    .join(', ');
  const remedy = `${commands}; ${howToPersist(drops[0].table)}`;
  const certain = drops.filter(({ isCertain }) => isCertain);
  if (certain.length === 0) {
    const detail = `could not be checked: ${chain} has rules that may drop ${whatOf(drops)}`;
    return [warn(detail, `if it does, ${remedy}`)];
  }
  const report = certain.every(({ traffic }) => traffic.isOptional) ? warn : fail;
  return [report(`${chain} drops ${whatOf(certain)}`, remedy)];
}

/** Replies need no rule of their own where another accepts all between the same devices. */
function commandsFor(drops: readonly Drop[]): string[] {
  const all = drops.map((drop) => commandFor(drop, drop.acceptRule));
  return unique(
    drops.map((drop, i) => {
      const wider = commandFor(drop, { ...drop.acceptRule, onlyReplies: false });
      return all.includes(wider) ? wider : all[i];
    }),
  );
}

function unique<T>(items: readonly T[]): T[] {
  return [...new Set(items)];
}
