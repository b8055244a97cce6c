/** What `config check` finds beyond single values. */
import { Prefix, ipFamily, parseHostPort, type ConfigReport } from '../../core/index.ts';
import { DEFAULT_PREFIX } from './address-map.ts';
import { MAX_PUBLISHED } from './zone-format.ts';

const ANY_HOSTS = ['0.0.0.0', '::'];

type ListOption = 'listen' | 'upstream' | 'exit_allow' | 'translate';

interface NameSection {
  readonly name: string;
  readonly address: readonly string[];
  readonly publish: boolean;
}

interface DnsSettings {
  readonly options: Readonly<Record<ListOption, readonly string[]>> & { readonly prefix: string };
  readonly sections: { readonly name: readonly NameSection[] };
}

export function checkSettings(
  { options, sections }: DnsSettings,
  report: ConfigReport,
  isNodeKey: (key: string) => boolean,
): void {
  checkNames(sections.name, report, isNodeKey);
  checkAddresses(options, report);
  if (options.exit_allow.length > 0 && options.upstream.length === 0) {
    report.error('"exit_allow" needs an "upstream" to ask.');
  }
  const isGuarded = Prefix.parse('fd00::/8').covers(Prefix.parse(options.prefix));
  if (options.translate.includes('ipv6') && isGuarded && options.prefix !== DEFAULT_PREFIX) {
    report.warn(
      `dnsmasq's rebind protection drops answers in ${options.prefix}; the default "prefix" passes.`,
    );
  }
}

function checkNames(
  sections: readonly NameSection[],
  { error }: ConfigReport,
  isNodeKey: (key: string) => boolean,
): void {
  const seen = new Set<string>();
  for (const section of sections) {
    if (seen.has(section.name)) error(`two sections have the name "${section.name}".`, section);
    seen.add(section.name);
    for (const key of section.address.filter((text) => text.endsWith('.k'))) {
      if (!isNodeKey(key)) error(`${key} is not the key of a node.`, section);
    }
  }
  const surplus = sections.filter(({ publish }) => publish).at(MAX_PUBLISHED);
  if (surplus) error(`a zone has at most ${MAX_PUBLISHED} names.`, surplus);
}

function checkAddresses({ listen, upstream }: DnsSettings['options'], report: ConfigReport): void {
  for (const [i, address] of listen.entries()) {
    const earlier = listen.slice(0, i).find((one) => covers(one, address) || covers(address, one));
    if (earlier) report.error(`"listen" has both ${earlier} and ${address}, which overlap.`);
  }
  for (const server of upstream) {
    const { host, port } = parseHostPort(server);
    const isLoopback = host.startsWith('127.') || host === '::1';
    if (listen.some((one) => one === server || (isLoopback && covers(one, server)))) {
      report.warn(`the upstream ${server} is this plugin itself.`);
    }
    if (port === 0) report.warn(`the upstream ${server} has no port.`);
  }
}

/** Whether a socket at `listener` takes what is sent to `address`. */
function covers(listener: string, address: string): boolean {
  const [a, b] = [listener, address].map(parseHostPort);
  if (a.port === 0 || a.port !== b.port || ipFamily(a.host) !== ipFamily(b.host)) return false;
  return a.host === b.host || ANY_HOSTS.includes(a.host);
}
