/** Gathers what the running daemon knows. */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  Prefix,
  formatIp,
  messageOf,
  peersCommand,
  statusCommand,
  type Command,
  type Config,
  type Options,
  type Status,
} from '../../../core/index.ts';
import { sampleAddress } from '../../../plugins/common/ip/exit-protocol.ts';
import { uplinkCommand } from '../../../plugins/exit/manifest.ts';
import { sitesCommand } from '../../../plugins/tunnel/manifest.ts';
import { manifest as vpn, routeGetCommand } from '../../../plugins/vpn/manifest.ts';
import { processCommand } from '../daemon/commands.ts';
import { DaemonAbsent, callDaemon } from '../daemon/control-client.ts';
import type { Args } from '../daemon/control-protocol.ts';
import { findingsFor, runningPlugin, type Finding, type RunningDaemon } from './finding.ts';
import { settingsOf } from './settings.ts';

const ANSWER_WITHIN_MS = 10_000;
/** While a plugin is starting, the status is polled this many times. */
const STARTING = { polls: 15, everyMs: 200 };

type Call = <Result>(command: Command<Options, Result>, args?: Args) => Promise<Result>;

export async function queryDaemon(
  config: Config,
  findings: Finding[],
): Promise<RunningDaemon | undefined> {
  const socket = config.node.control_socket;
  const { fail } = findingsFor('daemon');
  const call: Call = async (command, args) => {
    const signal = AbortSignal.timeout(ANSWER_WITHIN_MS);
    try {
      return await callDaemon(socket, command, args, { signal });
    } catch (cause) {
      throw signal.aborted ? new Error('it does not answer', { cause }) : cause;
    }
  };
  try {
    return await gather(config, call);
  } catch (error) {
    findings.push(
      error instanceof DaemonAbsent
        ? fail(`nothing answers at ${socket}`, '`service weft start`, or `weft run`')
        : fail(messageOf(error), 'ask as root; if that is no better, restart the daemon'),
    );
    return undefined;
  }
}

async function gather(config: Config, call: Call): Promise<RunningDaemon> {
  const status = await statusOnceStarted(call);
  // The plugin may stop meanwhile, or be of a release that lacks the command.
  const askPlugin = async <Result>(
    plugin: string,
    command: Command<Options, Result>,
    args?: Args,
  ): Promise<Result | undefined> =>
    runningPlugin(status, plugin) && call(command, args).catch(() => undefined);

  const route = settingsOf(config, vpn)?.options.route[0];
  const [sites, uplinks] = await Promise.all([
    askPlugin('tunnel', sitesCommand),
    askPlugin('exit', uplinkCommand),
    // This has the vpn ask its exits afresh. Nothing is sent to the address.
    route &&
      askPlugin('vpn', routeGetCommand, { address: formatIp(sampleAddress(Prefix.parse(route))) }),
  ]);
  return {
    status: await call(statusCommand),
    peers: await call(peersCommand, { verbose: true }),
    process: await call(processCommand),
    sites,
    uplinks,
  };
}

async function statusOnceStarted(call: Call): Promise<Status> {
  for (let poll = 1; ; poll++) {
    const status = await call(statusCommand);
    const isStarting = status.plugins.some(({ state }) => state === 'starting');
    if (!isStarting || poll === STARTING.polls) return status;
    await sleep(STARTING.everyMs);
  }
}
