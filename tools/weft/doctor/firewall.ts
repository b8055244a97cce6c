/** Whether the machine's own firewall lets through what this node needs. */
import { existsSync } from 'node:fs';
import { ConfigReader } from '../files/config-reader.ts';
import { tunOf, verdicts, type Finding, type Patient } from './finding.ts';
import { forwardingSetting, setting } from './netfilter/host.ts';
import { obstaclesTo, type Obstacle, type Table } from './netfilter/model.ts';
import { commandFor, howToKeep, nameOf, type Opening } from './netfilter/remedy.ts';
import { readRuleset } from './netfilter/ruleset.ts';
import { checkOpenwrt, checkOpenwrtTcp } from './openwrt.ts';
import { isForOtherMachines, listenersOf } from './settings.ts';
import { NeededTraffic, type Traffic } from './traffic.ts';

const OPENWRT_FIREWALL = '/etc/config/firewall';

const { ok, skipped, warn, fail } = verdicts('firewall');

interface Block extends Obstacle {
  readonly traffic: Traffic;
  readonly opening: Opening;
}

export async function checkFirewall(subject: Patient): Promise<Finding[]> {
  const needed = new NeededTraffic(subject);
  const isOpenwrt = existsSync(OPENWRT_FIREWALL);
  const findings = isOpenwrt ? checkOpenwrtConfig(subject) : [];
  const all = [...(isOpenwrt ? [] : needed.ofListeners()), ...needed.ofDevices()].filter(
    ({ connections }) => connections.length > 0,
  );
  if (all.length === 0) return isOpenwrt ? findings : [skipped('no traffic has to pass it')];
  if (subject.daemon) findings.push(...checkForwarding(all));

  const { tables, unread } = await readRuleset();
  const blocks = all.flatMap((traffic) => blocksOf(tables, traffic));
  for (const name of new Set(blocks.map(nameOf))) {
    findings.push(...describe(blocks.filter((block) => nameOf(block) === name)));
  }
  if (unread.length > 0) {
    const remedy = `run the doctor as root, with ${unread.join(' and ')} installed`;
    return [...findings, warn('could not be checked: not all of its rules can be read', remedy)];
  }
  const blocked = new Set(blocks.map(({ traffic }) => traffic.what));
  const passing = unique(all.map(({ what }) => what)).filter((what) => !blocked.has(what));
  return passing.length > 0 ? [...findings, ok(`its rules pass ${passing.join('; ')}`)] : findings;
}

function checkOpenwrtConfig({ config }: Patient): Finding[] {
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
    const name = forwardingSetting(packet.family);
    return packet.input && packet.output && setting(name) === 0 ? { what, name } : [];
  });
  return unique(lost.map(({ name }) => name)).map((name) => {
    const what = unique(lost.filter((one) => one.name === name).map((one) => one.what));
    return fail(
      `forwarding is off, which stops ${what.join('; ')}`,
      `\`sysctl ${name}=1\`, and save it`,
    );
  });
}

/** None if any of its connections passes. Those that may pass go before those that cannot. */
function blocksOf(tables: readonly Table[], traffic: Traffic): Block[] {
  const byConnection = traffic.connections.map((legs) =>
    legs.flatMap(({ packet, opening }) =>
      obstaclesTo(tables, packet).map((obstacle) => ({ ...obstacle, traffic, opening })),
    ),
  );
  const hopeful = byConnection.filter((blocks) => blocks.every(({ isCertain }) => !isCertain));
  if (hopeful.some((blocks) => blocks.length === 0)) return [];
  return (hopeful.length > 0 ? hopeful : byConnection).flat();
}

/** The blocks are those of one chain. */
function describe(blocks: readonly Block[]): Finding[] {
  const chain = `the chain "${nameOf(blocks[0])}"`;
  const whatOf = (some: readonly Block[]): string =>
    unique(some.map(({ traffic }) => traffic.what)).join('; ');
  const commands = commandsFor(blocks)
    .map((command) => `\`${command}\``)
    .join(', ');
  const remedy = `${commands}; ${howToKeep(blocks[0].table)}`;
  const certain = blocks.filter(({ isCertain }) => isCertain);
  if (certain.length === 0) {
    const detail = `could not be checked: ${chain} has rules that may drop ${whatOf(blocks)}`;
    return [warn(detail, `if it does, ${remedy}`)];
  }
  const judge = certain.every(({ traffic }) => traffic.isOptional) ? warn : fail;
  return [judge(`${chain} drops ${whatOf(certain)}`, remedy)];
}

/** Replies need no rule of their own where another accepts all between the same devices. */
function commandsFor(blocks: readonly Block[]): string[] {
  const all = blocks.map((block) => commandFor(block, block.opening));
  return unique(
    blocks.map((block, i) => {
      const wider = commandFor(block, { ...block.opening, onlyReplies: false });
      return all.includes(wider) ? wider : all[i];
    }),
  );
}

function unique<T>(items: readonly T[]): T[] {
  return [...new Set(items)];
}
