/** An exit's uplink and its room for connections, and a vpn's exits. Their faults come with the status. */
import { FAMILIES } from '../../../core/index.ts';
import { manifest as exit } from '../../../plugins/exit/manifest.ts';
import { verdicts, type Finding, type Patient, type RunningDaemon } from './finding.ts';
import { isUnresolved, routes, setting } from './netfilter/host.ts';
import { settingsOf } from './settings.ts';

const CONNTRACK_MAX = 'net.netfilter.nf_conntrack_max';
/** A client may hold its open connections, and twice as many that it has closed. */
const ENTRIES_PER_FLOW = 3;

export function checkExit({ config, daemon }: Patient): Finding[] {
  const options = settingsOf(config, exit)?.options;
  if (!options || !daemon || !runningPlugin(daemon, 'exit')) return [];
  return [...checkUplinks(daemon), ...checkConntrack(options.max_flows)];
}

export function checkVpn({ daemon }: Patient): Finding[] {
  const vpn = daemon && runningPlugin(daemon, 'vpn');
  // A daemon that was started before an upgrade reports no problems.
  if (!vpn || vpn.problems?.length !== 0) return [];
  const detail = 'a trusted exit answers and admits this node; `--reach IP:PORT` tests beyond it';
  return [verdicts('vpn').ok(detail)];
}

function runningPlugin(
  { status }: RunningDaemon,
  plugin: string,
): Partial<RunningDaemon['status']['plugins'][number]> | undefined {
  return status.plugins.find(({ name, state }) => name === plugin && state === 'running');
}

function checkUplinks({ uplinks }: RunningDaemon): Finding[] {
  const { ok, skipped, warn, fail } = verdicts('uplink');
  if (!uplinks) return [warn('could not be checked: the daemon does not tell', 'restart it')];
  const isTested = uplinks.some(({ state }) => state === 'up' || state === 'down');
  const gateway = routes().find(
    ({ network }) => network.length === 0 && network.family === 4,
  )?.gateway;

  return uplinks.flatMap(({ family, state, detail }) => {
    if (state === 'down') return [];
    if (state === 'up') return ok(detail);
    if (state === 'unknown' && family === 4 && gateway && isUnresolved(gateway)) {
      return fail(`the gateway ${gateway} does not answer ARP`, 'check it, and the link to it');
    }
    if (state === 'absent' || isTested) return skipped(detail);
    return warn(
      `could not be checked: ${detail}`,
      'name a host that answers pings: `weft config set exit.probe IP`, then `weft reload`',
    );
  });
}

function checkConntrack(maxFlows: number): Finding[] {
  const entries = setting(CONNTRACK_MAX);
  const perFlow = FAMILIES.length * ENTRIES_PER_FLOW;
  if (!entries || maxFlows * perFlow < entries) return [];
  const share = Math.max(1, Math.floor(entries / perFlow / 2));
  return [
    verdicts('exit').warn(
      `one client could fill this machine's conntrack table of ${entries} entries`,
      `\`weft config set exit.max_flows ${share}\`, then \`weft reload\`; or raise ${CONNTRACK_MAX}`,
    ),
  ];
}
