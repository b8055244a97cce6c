/** What the machine must offer: a fit engine, memory, rights over the network, and TUN. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { engine } from '#engine';
import { MEMORY_REMEDY, describeMemory, messageOf } from '../../../core/index.ts';
import { Capability, ownCapabilities } from '../../../targets/linux/privileges.ts';
import { tunOf, findingsFor, type Finding, type DoctorContext } from './finding.ts';

const CLONE_DEVICE = '/dev/net/tun';
const IPV6_SWITCH = '/proc/sys/net/ipv6/conf/default/disable_ipv6';

export function checkRuntime(): Finding[] {
  const { ok, warn, fail } = findingsFor('runtime');
  const flaw = engine.findFlaw();
  if (flaw) return [fail(flaw.problem, flaw.remedy)];
  try {
    engine.loadAddon();
    return [ok(`${engine.name} ${engine.version} on ${process.arch}, with the addon`)];
  } catch (error) {
    return [warn(messageOf(error), 'reinstall Weft; without the addon it is slow and has no TUN')];
  }
}

export function checkMemory({ daemon }: DoctorContext): Finding[] {
  if (!daemon) return [];
  const { ok, skipped, fail } = findingsFor('memory');
  const { memory } = daemon.status;
  if (!memory) return [skipped('the daemon does not know how much is free, and will shed no load')];
  const detail = describeMemory(memory);
  return [memory.isShort ? fail(detail, MEMORY_REMEDY) : ok(detail)];
}

export function checkPrivileges({ config, daemon }: DoctorContext): Finding[] {
  const { ok, warn, fail } = findingsFor('privileges');
  const capabilities = daemon?.process.capabilities ?? ownCapabilities();
  if (tunOf(config) && !(capabilities & Capability.NetAdmin)) {
    const detail = `${daemon ? 'the daemon' : 'this user'} lacks CAP_NET_ADMIN, which TUN needs`;
    return [fail(detail, 'start the daemon as root, or `weft plugin disable tun`')];
  }
  if (!daemon) return [ok('this user could run the daemon')];
  const { uid } = daemon.process;
  if (uid !== 0) return [ok(`the daemon runs as user ${uid}, and has what it needs`)];
  return [
    warn('the daemon runs as root', 'start it with `weft run --user NAME`, as the service does'),
  ];
}

export function checkTun({ config, daemon }: DoctorContext): Finding[] {
  const { ok, skipped, fail } = findingsFor('tun');
  const device = tunOf(config)?.device;
  if (!device) return [skipped('the plugin is off')];
  const addresses = networkInterfaces()[device]?.map(({ address }) => address);
  if (daemon && addresses?.includes(daemon.status.address)) {
    return [ok(`${device} is up, with ${daemon.status.address}`)];
  }

  if (!existsSync(CLONE_DEVICE)) {
    return [fail(`${CLONE_DEVICE} is missing`, 'install kmod-tun, or `modprobe tun`')];
  }
  const isOpenToAll = (statSync(CLONE_DEVICE).mode & 0o006) === 0o006;
  if (!isOpenToAll && (daemon?.process.uid ?? process.getuid!()) !== 0) {
    return [fail(`only root may open ${CLONE_DEVICE}`, `\`chmod 666 ${CLONE_DEVICE}\``)];
  }
  if (!existsSync(IPV6_SWITCH)) return [fail('the kernel has no IPv6', 'boot one that has it')];
  if (readFileSync(IPV6_SWITCH, 'latin1').trim() !== '0') {
    return [fail('IPv6 is disabled', '`sysctl net.ipv6.conf.default.disable_ipv6=0`')];
  }
  if (!config.node.addon && engine.isAddonOptional) {
    return [fail('the addon is off', '`weft config set node.addon 1`')];
  }
  if (daemon) {
    const remedy = 'mend any other fault here, then restart the daemon';
    return [fail(`${device} is missing, down or without its address`, remedy)];
  }
  if (existsSync(`/sys/class/net/${device}`)) {
    return [fail(`another program has ${device}`, 'stop it, or `weft config set tun.device NAME`')];
  }
  return [ok(`${device} can be made`)];
}
