/** Whether peers can reach the UDP ports, and on OpenWrt whether the mesh is kept out. */
import { existsSync } from 'node:fs';
import { parseHostPort, type UciFile, type UciSection } from '../../core/index.ts';
import { ConfigReader } from '../daemon/config-reader.ts';
import { listenAddresses, tunOf, verdicts, type Finding, type Patient } from './finding.ts';
import { blockingChain, readRuleset } from './nftables.ts';

const OPENWRT_FIREWALL = '/etc/config/firewall';

const { ok, skipped, warn, fail } = verdicts('firewall');

export async function checkFirewall({ config }: Patient): Promise<Finding[]> {
  const listening = listenAddresses(config).map(parseHostPort);
  const reachable = listening.filter(({ host, port }) => port !== 0 && !/^(127\.|::1$)/.test(host));
  const ports = [...new Set(reachable.map(({ port }) => port))];
  if (existsSync(OPENWRT_FIREWALL)) {
    return checkOpenwrt(new ConfigReader(OPENWRT_FIREWALL).parse(), ports, tunOf(config)?.device);
  }
  if (ports.length === 0) return [skipped('no port is meant for other machines')];

  const ruleset = await readRuleset();
  if (!ruleset) return [skipped('reading it needs root and `nft`')];
  return ports.map((port) => {
    const chain = blockingChain(ruleset, port);
    return chain
      ? fail(
          `the chain "${chain}" drops UDP port ${port}, so no peer can dial this node`,
          `\`nft insert rule ${chain} udp dport ${port} accept\`, and save it`,
        )
      : ok(`nftables lets UDP port ${port} in`);
  });
}

export function checkOpenwrt(file: UciFile, ports: number[], device?: string): Finding[] {
  const words = (section: UciSection, name: string): string[] =>
    [section.options.get(name)?.value ?? []].flat().flatMap((value) => value.split(/\s+/));
  const enabled = (type: string): UciSection[] =>
    file.sections.filter(
      (one) => one.type === type && !/^(0|off|false|no)$/.test(words(one, 'enabled').join()),
    );
  const opens = (rule: UciSection, port: number): boolean =>
    words(rule, 'target').join().toUpperCase() === 'ACCEPT' &&
    words(rule, 'dest').length === 0 &&
    !/^(tcp|icmp)$/.test(words(rule, 'proto').join()) &&
    words(rule, 'dest_port').some((range) => {
      const [first, last = first] = range.split(/[-:]/).map(Number);
      return first <= port && port <= last;
    });
  const uci = (...settings: string[]): string =>
    `\`${[...settings, 'uci commit', 'reload_config'].join('; ')}\``;

  const findings = ports.map((port) =>
    enabled('rule').some((rule) => opens(rule, port))
      ? ok(`a rule opens UDP port ${port}`)
      : warn(
          `no rule opens UDP port ${port}, so no peer can dial this node from the WAN`,
          uci(
            `uci add_list firewall.weft_wan.dest_port=${port}`,
            'uci set firewall.weft_wan.enabled=1',
          ),
        ),
  );
  if (!device) return findings;
  const zone = enabled('zone').find((one) => words(one, 'device').includes(device));
  if (!zone) {
    const remedy = uci(
      `uci add_list firewall.weft.device=${device}`,
      `uci set network.weft.device=${device}`,
    );
    return [...findings, warn(`${device} is in no zone`, remedy)];
  }
  if (words(zone, 'input').join().toUpperCase() !== 'ACCEPT') {
    return [...findings, ok(`the zone of ${device} is closed to the mesh`)];
  }
  const remedy = uci(`uci set firewall.${zone.name ?? 'ZONE'}.input=REJECT`);
  return [...findings, warn('every member of the mesh can reach every port here', remedy)];
}
