/** `weft doctor` runs checks and suggests remedies. It changes nothing. */
import { listenAddress, messageOf, optional, type Config } from '../../../core/index.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { queryDaemon } from './query-daemon.ts';
import { checkExit, checkVpn } from './exits.ts';
import { findingsFor, type Finding } from './finding.ts';
import { checkFirewall } from './firewall.ts';
import { checkMtu } from './mtu.ts';
import { checkDaemon, checkKey, checkPeers } from './node.ts';
import { checkPorts } from './ports.ts';
import { checkMeshDevice, checkReach } from './probes.ts';
import { checkSecrets } from './secrets.ts';
import { checkMemory, checkPrivileges, checkRuntime, checkTun } from './system.ts';

const CHECKS = {
  key: checkKey,
  secrets: checkSecrets,
  daemon: checkDaemon,
  memory: checkMemory,
  privileges: checkPrivileges,
  tun: checkTun,
  ports: checkPorts,
  firewall: checkFirewall,
  probe: checkMeshDevice,
  exit: checkExit,
  vpn: checkVpn,
  mtu: checkMtu,
  peers: checkPeers,
};

export const doctorCommand = defineLocalCommand({
  name: 'doctor',
  summary: 'Look for faults, and say how to mend them',
  args: {
    reach: optional(listenAddress, 'A TCP server to connect to, as a test from end to end.'),
  },
  async run({ reach }, { config: file }): Promise<Finding[]> {
    const findings = checkRuntime();
    const config = loadConfig(file, findings);
    if (!config) return findings;
    // This runs first, so that the daemon's status includes any fault that the traffic reveals.
    const reached = reach === null ? [] : [await checkReach(reach)];
    const daemon = await queryDaemon(config, findings);
    for (const [name, check] of Object.entries(CHECKS)) {
      try {
        findings.push(...(await check({ config, daemon })));
      } catch (error) {
        const detail = `could not be checked: ${messageOf(error)}`;
        findings.push(findingsFor(name).fail(detail, 'run the doctor as root'));
      }
    }
    return [...findings, ...reached];
  },
  show: (findings: Finding[]) => findings.map(showFinding).join('\n'),
  isFailure: (findings) => findings.some(({ status }) => status === 'fail'),
});

function showFinding({ check, status, detail, remedy }: Finding): string {
  const mark = { ok: 'ok  ', warn: 'WARN', fail: 'FAIL', skipped: '-   ' }[status];
  return `${mark} ${check}: ${detail}${remedy === null ? '' : `\n     To mend: ${remedy}`}`;
}

function loadConfig(file: ConfigFile, findings: Finding[]): Config | undefined {
  const { ok, warn, fail } = findingsFor('config');
  try {
    const { config, warnings } = file.load();
    findings.push(
      ok(`${file.path} is valid`),
      ...warnings.map((one) => warn(one, 'edit that line')),
    );
    return config;
  } catch (error) {
    findings.push(fail(messageOf(error), 'put that right, then run `weft doctor` for the rest'));
    return undefined;
  }
}
