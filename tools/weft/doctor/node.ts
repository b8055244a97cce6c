/** The node itself: its key, its daemon and its peers. */
import { TWIN_REMEDY, messageOf, formatMs, type PeerStatus } from '../../../core/index.ts';
import { describeTrial } from '../daemon/commands.ts';
import { isReadableByOthers, readKey } from '../files/key-file.ts';
import { findingsFor, type Finding, type DoctorContext } from './finding.ts';

const NOTABLE_LOSS = 0.1;

/** Each pattern is matched against the link's last error. */
const PEER_REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/wrong user or password|not listed/, 'run `weft invite` there, and `weft join` here'],
  [/same key/, TWIN_REMEDY],
  [/protocol/, 'upgrade the older node'],
  [/no room/, 'peer with another node'],
  [/memory/, 'free some memory there, or give this node a `peer` section there'],
  [/getaddrinfo|resolve/, "check the name, and this machine's DNS"],
  [/no running plugin/, 'enable the plugin for that kind of address'],
];
const SILENCE_REMEDY = 'compare the key with `weft id` there, and run `weft doctor` there';

export function checkKey({ config, daemon }: DoctorContext): Finding[] {
  const { ok, warn, fail } = findingsFor('key');
  const path = config.node.key_file;
  try {
    const { address } = readKey(path).id;
    if (isReadableByOthers(path)) return [warn('others can read it', `\`chmod 600 ${path}\``)];
    if (daemon && daemon.status.address !== address) {
      return [warn(`the daemon still runs as ${daemon.status.address}`, 'restart it')];
    }
    // The status has one warning, that of a twin, and it ends with the same remedy.
    const warning = daemon?.status.warning;
    if (warning) return [fail(warning.replace(`; ${TWIN_REMEDY}`, ''), TWIN_REMEDY)];
    return [ok(`this node is ${address}`)];
  } catch (error) {
    return [
      fail(messageOf(error), '`weft restore` brings a key back; `weft init` makes a new one'),
    ];
  }
}

export function checkDaemon({ daemon }: DoctorContext): Finding[] {
  if (!daemon) return [];
  const { ok, warn } = findingsFor('daemon');
  const { pid, isConfigChanged, rollbackIn } = daemon.process;
  const findings = [ok(`it runs as process ${pid}`)];
  if (isConfigChanged) {
    findings.push(warn('the config file has changes that it has not applied', '`weft reload`'));
  }
  if (rollbackIn !== null) findings.push(warn('a config is on trial', describeTrial(rollbackIn)));
  // A daemon that was started before an upgrade may report no problems.
  for (const { name, state, detail, problems = [] } of daemon.status.plugins) {
    const { fail } = findingsFor(`plugin ${name}`);
    findings.push(...problems.map((problem) => fail(problem.detail, problem.remedy)));
    const orDisable = `or \`weft plugin disable ${name}\``;
    if (state === 'failed') {
      findings.push(fail(detail, `remove the cause, and it starts by itself; ${orDisable}`));
    } else if (state === 'waiting' || state === 'starting') {
      const why =
        state === 'waiting' ? 'it waits for another plugin' : 'it has not finished starting';
      const remedy = `mend any plugin that failed, and see \`weft log\`; ${orDisable}`;
      findings.push(fail(`it does not run: ${why}`, remedy));
    }
  }
  return findings;
}

export function checkPeers({ daemon }: DoctorContext): Finding[] {
  const { skipped, warn } = findingsFor('peers');
  if (!daemon) return [skipped('handshakes need the daemon')];
  if (daemon.peers.length > 0) return daemon.peers.map(checkPeer);
  return [warn('there are none', 'run `weft invite` on one node, and `weft join` on the other')];
}

function checkPeer({ address, state, endpoint, rttMs, loss, error }: PeerStatus): Finding {
  const { ok, warn, fail } = findingsFor(`peer ${address}`);
  if (state === 'up' && loss < NOTABLE_LOSS) return ok(`up, ${formatMs(rttMs)}`);
  if (state === 'up') {
    return warn(`up, but loses ${Math.round(loss * 100)}%`, `check the path to ${endpoint}`);
  }
  if (state === 'down') {
    return warn('it must dial this node, and is not doing so', 'run `weft doctor` there');
  }
  const remedy = PEER_REMEDIES.find(([reason]) => reason.test(error ?? ''))?.[1] ?? SILENCE_REMEDY;
  return fail(`no handshake at ${endpoint}: ${error ?? 'no answer yet'}`, remedy);
}
