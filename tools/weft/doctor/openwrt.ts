/** Whether OpenWrt's firewall config lets peers in, and keeps the mesh out. */
import type { UciFile, UciSection } from '../../../core/index.ts';
import { findingsFor, type Finding } from './finding.ts';

const { ok, warn } = findingsFor('firewall');

function words(section: UciSection, name: string): string[] {
  return [section.options.get(name)?.value ?? []].flat().flatMap((value) => value.split(/\s+/));
}

function enabled(file: UciFile, type: string): UciSection[] {
  return file.sections.filter(
    (one) => one.type === type && !/^(0|off|false|no)$/.test(words(one, 'enabled').join()),
  );
}

function isOpen(file: UciFile, protocol: 'tcp' | 'udp', port: number): boolean {
  const hasProtocol = (names: string[]): boolean =>
    names.length === 0 || names.some((name) => [protocol, 'tcpudp', 'all'].includes(name));
  return enabled(file, 'rule').some(
    (rule) =>
      words(rule, 'target').join().toUpperCase() === 'ACCEPT' &&
      words(rule, 'dest').length === 0 &&
      hasProtocol(words(rule, 'proto')) &&
      words(rule, 'dest_port').some((range) => {
        const [first, last = first] = range.split(/[-:]/).map(Number);
        return first <= port && port <= last;
      }),
  );
}

function uci(...settings: string[]): string {
  return `\`${[...settings, 'uci commit', 'reload_config'].join('; ')}\``;
}

export function checkOpenwrtTcp(file: UciFile, ports: number[]): Finding[] {
  return ports.map((port) => {
    if (isOpen(file, 'tcp', port)) return ok(`a rule opens TCP port ${port}`);
    const settings = ['=rule', '.src=wan', '.proto=tcp', `.dest_port=${port}`, '.target=ACCEPT'];
    return warn(
      `no rule opens TCP port ${port}, so no peer can dial it from the WAN`,
      uci(...settings.map((setting) => `uci set firewall.weft_tcp_${port}${setting}`)),
    );
  });
}

export function checkOpenwrt(file: UciFile, ports: number[], device?: string): Finding[] {
  const findings = ports.map((port) =>
    isOpen(file, 'udp', port)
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
  const zone = enabled(file, 'zone').find((one) => words(one, 'device').includes(device));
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
