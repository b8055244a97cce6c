/** `weft doctor` looks, and says what to do. It changes nothing. */
import { messageOf, peersCommand, statusCommand, type Config } from '../../core/index.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { processCommand } from '../daemon/commands.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { DaemonAbsent, callDaemon } from '../daemon/control-client.ts';
import { verdicts, type Finding, type RunningDaemon } from './finding.ts';
import { checkFirewall } from './firewall.ts';
import { checkMtu } from './mtu.ts';
import { checkDaemon, checkKey, checkPeers } from './node.ts';
import { checkPorts } from './ports.ts';
import { checkPrivileges, checkRuntime, checkTun } from './system.ts';

const ANSWER_WITHIN_MS = 10_000;
const CHECKS = {
  key: checkKey,
  daemon: checkDaemon,
  privileges: checkPrivileges,
  tun: checkTun,
  ports: checkPorts,
  firewall: checkFirewall,
  mtu: checkMtu,
  peers: checkPeers,
};

export const doctorCommand = defineLocalCommand({
  name: 'doctor',
  summary: 'Look for faults, and say how to mend them',
  args: {},
  async run(_args, { config: file }): Promise<Finding[]> {
    const findings = checkRuntime();
    const config = loadConfig(file, findings);
    if (!config) return findings;
    const daemon = await askDaemon(config.node.control_socket, findings);
    for (const [name, check] of Object.entries(CHECKS)) {
      try {
        findings.push(...(await check({ config, daemon })));
      } catch (error) {
        findings.push(verdicts(name).skipped(`could not be checked: ${messageOf(error)}`));
      }
    }
    return findings;
  },
  show: (findings: Finding[]) => findings.map(showFinding).join('\n'),
  isFailure: (findings) => findings.some(({ status }) => status === 'fail'),
});

function showFinding({ check, status, detail, remedy }: Finding): string {
  const mark = { ok: 'ok  ', warn: 'WARN', fail: 'FAIL', skipped: '-   ' }[status];
  return `${mark} ${check}: ${detail}${remedy === null ? '' : `\n     To mend: ${remedy}`}`;
}

function loadConfig(file: ConfigFile, findings: Finding[]): Config | undefined {
  const { ok, warn, fail } = verdicts('config');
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

async function askDaemon(socket: string, findings: Finding[]): Promise<RunningDaemon | undefined> {
  const signal = AbortSignal.timeout(ANSWER_WITHIN_MS);
  const { fail } = verdicts('daemon');
  try {
    return {
      status: await callDaemon(socket, statusCommand, {}, { signal }),
      peers: await callDaemon(socket, peersCommand, { verbose: true }, { signal }),
      process: await callDaemon(socket, processCommand, {}, { signal }),
    };
  } catch (error) {
    findings.push(
      error instanceof DaemonAbsent
        ? fail(`nothing answers at ${socket}`, '`service weft start`, or `weft run`')
        : fail(
            signal.aborted ? 'it does not answer' : messageOf(error),
            'ask as root; if that is no better, restart the daemon',
          ),
    );
    return undefined;
  }
}
