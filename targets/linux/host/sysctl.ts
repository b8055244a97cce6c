/** The kernel's network settings. A path is relative to /proc/sys/net. */
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import type { Family } from '../../../core/index.ts';
import { causeOf, codeOf } from '../files/files.ts';
import { HostFailure } from './failure.ts';

const ROOT = '/proc/sys/net/';
const IPV6_FORWARDING = 'ipv6/conf/all/forwarding';

export interface Setting {
  readonly path: string;
  readonly value: string;
}

/** Undefined where it does not exist, as when its interface has gone. */
export function readSetting(path: string): string | undefined {
  try {
    return readFileSync(ROOT + path, 'latin1').trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** If one fails, the later ones are not written, and the remedy sets them all in this order. */
export function writeSettings(settings: readonly Setting[]): void {
  for (const [i, { path, value }] of settings.entries()) {
    try {
      writeFileSync(ROOT + path, value);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') continue;
      const rest = settings.slice(i).map((one) => `${nameOf(one.path)}=${one.value}`);
      throw new HostFailure(
        `cannot set ${nameOf(path)} (${causeOf(error)})`,
        `run \`sysctl -w ${rest.join(' ')}\`, and put the same in /etc/sysctl.conf`,
      );
    }
  }
}

/** False for a kernel that was built or booted without IPv6. */
export function hasIpv6(): boolean {
  return existsSync(`${ROOT}ipv6`);
}

/** Weft's own interfaces need IPv6 even where the owner has turned it off on the others. */
export function enableIpv6(device: string): void {
  const path = `ipv6/conf/${device}/disable_ipv6`;
  if (readSetting(path) === '1') writeSettings([{ path, value: '0' }]);
}

/** `wasChanged` tells whether Weft gave a setting its present value. */
export function forwardingSettings(
  family: Family,
  ownDevices: readonly string[],
  wasChanged: (path: string) => boolean,
): Setting[] {
  if (family === 4) return [{ path: 'ipv4/ip_forward', value: '1' }];
  const forwarding = { path: IPV6_FORWARDING, value: '1' };
  if (readSetting(IPV6_FORWARDING) !== '0' && !wasChanged(IPV6_FORWARDING)) return [forwarding];
  // A host that begins to forward drops the default routes that router advertisements gave it,
  // unless accept_ra is 2 by then.
  const advertised = interfaces('ipv6')
    .filter((device) => device !== 'lo' && !ownDevices.includes(device))
    .map((device) => `ipv6/conf/${device}/accept_ra`)
    .filter((path) => wasChanged(path) || readSetting(path) === '1');
  return [...advertised.map((path) => ({ path, value: '2' })), forwarding];
}

/** Empty where no interface has a reverse-path filter. */
export function reversePathSettings(device: string): Setting[] {
  const filterOf = (name: string): string | undefined => readSetting(`ipv4/conf/${name}/rp_filter`);
  const others = ['all', 'default', ...interfaces('ipv4')].filter((name) => name !== device);
  if (others.every((name) => filterOf(name) === '0')) return [];
  // The filter must see the mark, to find the routes that the packets themselves take.
  const settings = [{ path: 'ipv4/conf/all/src_valid_mark', value: '1' }];
  // ICMP errors come through the device from routers whose addresses are not routed to it.
  const isStrict = Math.max(Number(filterOf('all')), Number(filterOf(device))) === 1;
  const loose = { path: `ipv4/conf/${device}/rp_filter`, value: '2' };
  return isStrict || filterOf(device) === '2' ? [...settings, loose] : settings;
}

function interfaces(family: 'ipv4' | 'ipv6'): string[] {
  return readdirSync(`${ROOT}${family}/conf`).filter((name) => !/^(all|default)$/.test(name));
}

/** sysctl(8) swaps dots and slashes, so that "eth0.2" stays one part of the name. */
function nameOf(path: string): string {
  const name = `net/${path}`.replace(/[./]/g, (mark) => (mark === '.' ? '/' : '.'));
  return /^[\w./@-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
}
