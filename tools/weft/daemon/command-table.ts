/** Every command of the control API, by name. The client takes its types from this. */
import * as core from '../../../core/index.ts';
import * as channel from '../../../plugins/channel/manifest.ts';
import * as dht from '../../../plugins/dht/commands.ts';
import { resolveCommand } from '../../../plugins/dns/manifest.ts';
import { clientsCommand, uplinkCommand } from '../../../plugins/exit/manifest.ts';
import * as fleet from '../../../plugins/fleet/manifest.ts';
import { natCommand } from '../../../plugins/nat/manifest.ts';
import * as regex from '../../../plugins/regex/manifest.ts';
import { gatherCommand, sizeCommand } from '../../../plugins/routing/manifest.ts';
import { sampleCommand } from '../../../plugins/sampling/manifest.ts';
import { sitesCommand } from '../../../plugins/tunnel/manifest.ts';
import { routeGetCommand } from '../../../plugins/vpn/manifest.ts';
import * as daemon from './commands.ts';

export const COMMAND_TABLE = {
  status: core.statusCommand,
  peers: core.peersCommand,
  stats: core.statsCommand,
  log: core.logCommand,
  ping: core.pingCommand,
  trace: core.traceCommand,
  reload: daemon.reloadCommand,
  'config apply': daemon.applyCommand,
  'config confirm': daemon.confirmCommand,
  'config rollback': daemon.rollbackCommand,
  process: daemon.processCommand,
  nat: natCommand,
  'fleet members': fleet.membersCommand,
  'fleet hosts': fleet.rosterCommand,
  'fleet certify': fleet.certifyCommand,
  'fleet welcome': fleet.welcomeCommand,
  'fleet revoke': fleet.revokeCommand,
  size: sizeCommand,
  map: gatherCommand,
  sample: sampleCommand,
  'route get': routeGetCommand,
  'exit clients': clientsCommand,
  'exit uplink': uplinkCommand,
  sites: sitesCommand,
  resolve: resolveCommand,
  listen: channel.listenCommand,
  connect: channel.connectCommand,
  forward: channel.forwardCommand,
  channels: channel.channelsCommand,
  'dht put': dht.putCommand,
  'dht get': dht.getCommand,
  'dht monitor': dht.monitorCommand,
  'dht register': dht.registerCommand,
  'dht unregister': dht.unregisterCommand,
  'dht find': dht.findCommand,
  'dht contact': dht.contactCommand,
  'dht bootstrap': dht.bootstrapCommand,
  announce: regex.announceCommand,
  withdraw: regex.withdrawCommand,
  announcements: regex.announcementsCommand,
  search: regex.searchCommand,
};
