/** Checks an exit's uplink and conntrack table, and a vpn. `checkDaemon` shows their problems. */
import { FAMILIES } from '../../../core/index.ts';
import { manifest as exit } from '../../../plugins/exit/manifest.ts';
import {
  findingsFor,
  runningPlugin,
  type Finding,
  type DoctorContext,
  type RunningDaemon,
} from './finding.ts';
import { isArpUnresolved, routes, sysctl } from './netfilter/host.ts';
import { settingsOf } from './settings.ts';

const CONNTRACK_MAX = 'net.netfilter.nf_conntrack_max';
/** A client may hold its open connections, and twice as many that it has closed. */
const ENTRIES_PER_FLOW = 3;

export function checkExit({ config, daemon }: DoctorContext): Finding[] {
  const options = settingsOf(config, exit)?.options;
  if (!options || !daemon || !runningPlugin(daemon.status, 'exit')) return [];
  return [...checkUplinks(daemon), ...checkConntrack(options.max_flows)];
}

export function checkVpn({ daemon }: DoctorContext): Finding[] {
  const vpn = daemon && runningPlugin(daemon.status, 'vpn');
  // A daemon that was started before an upgrade reports no problems.
  if (!vpn || vpn.problems?.length !== 0) return [];
  const detail = 'a trusted exit answers and admits this node; `--reach IP:PORT` tests beyond it';
  return [findingsFor('vpn').ok(detail)];
}

function checkUplinks({ uplinks }: RunningDaemon): Finding[] {
  const { ok, skipped, warn, fail } = findingsFor('uplink');
  if (!uplinks) return [warn('could not be checked: the daemon does not tell', 'restart it')];
  const isTested = uplinks.some(({ state }) => state === 'up' || state === 'down');
  const gateway = routes().find(
    ({ network }) => network.length === 0 && network.family === 4,
  )?.gateway;

  return uplinks.flatMap(({ family, state, detail }) => {
    if (state === 'down') return [];
    if (state === 'up') return ok(detail);
    if (state === 'unknown' && family === 4 && gateway && isArpUnresolved(gateway)) {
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
  const entries = sysctl(CONNTRACK_MAX);
  const perFlow = FAMILIES.length * ENTRIES_PER_FLOW;
  if (!entries || maxFlows * perFlow < entries) return [];
  const share = Math.max(1, Math.floor(entries / perFlow / 2));
  return [
    findingsFor('exit').warn(
      `one client could fill this machine's conntrack table of ${entries} entries`,
      `\`weft config set exit.max_flows ${share}\`, then \`weft reload\`; or raise ${CONNTRACK_MAX}`,
    ),
  ];
}
