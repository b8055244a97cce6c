import {
  atMost,
  defineCommand,
  defineManifest,
  ipAddressType,
  list,
  option,
  prefixType,
  requiredList,
  table,
  types,
  type Family,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { parsePolicyRule } from '../common/ip/policy.ts';
import { MAX_POLICY_RULES, MAX_RULE_LENGTH } from '../common/ip/exit-protocol.ts';
import { checkSettings } from './check.ts';

export type Context = PluginContext<typeof manifest>;

const policyRule: ValueType<string> = {
  name: 'NETWORK[:PORTS]',
  parse(text) {
    parsePolicyRule(types.text(MAX_RULE_LENGTH).parse(text));
    return text;
  },
};

const MAX_PROBES = 8;

export interface UplinkView {
  family: Family;
  /** "unknown": it has a route, but no recent traffic shows whether that leads anywhere. */
  state: 'up' | 'down' | 'unknown' | 'absent';
  detail: string;
}

export const uplinkCommand = defineCommand({
  name: 'exit uplink',
  summary: 'Show whether this exit reaches the Internet, in each family',
  args: {},
  show: (uplinks: UplinkView[]) =>
    table(uplinks.map(({ family, state, detail }) => [`IPv${family}`, state, detail])) ||
    'Its policy has only closed networks.',
  isFailure: (uplinks) => uplinks.some(({ state }) => state === 'down'),
});

export interface ClientView {
  address: string;
  sentBytes: number;
  receivedBytes: number;
  idleSeconds: number;
}

export const clientsCommand = defineCommand({
  name: 'exit clients',
  summary: 'List the nodes that use this exit',
  args: {},
  show: (clients: ClientView[]) =>
    table([
      ['CLIENT', 'SENT', 'RECEIVED', 'IDLE'],
      ...clients.map(({ address, sentBytes, receivedBytes, idleSeconds }) => [
        address,
        String(sentBytes),
        String(receivedBytes),
        `${idleSeconds} s`,
      ]),
    ]),
});

export const manifest = defineManifest(
  {
    name: 'exit',
    api: 1,
    summary: 'Offers other nodes a way out of the mesh.',
    wants: ['regex'],
    capabilities: ['network', 'mesh', 'messages', 'system', 'memory'],
    commands: [clientsCommand, uplinkCommand],
    options: {
      allow: requiredList(types.member, 'The keys that may use it.'),
      policy: atMost(
        MAX_POLICY_RULES,
        requiredList(policyRule, 'Where they may go; ":!25" is all but port 25.'),
      ),
      closed: atMost(
        MAX_POLICY_RULES,
        list(prefixType, [], 'Further networks to treat as private.'),
      ),
      max_flows: option(
        types.integer(1, 1_000_000),
        '4096',
        'Connections at once, for each client.',
      ),
      rate_limit: option(
        types.integer(0, 100_000_000),
        '0',
        'The most kbit/s each way, for each client; 0 for no limit.',
      ),
      probe: atMost(
        MAX_PROBES,
        list(ipAddressType, [], 'Hosts to ping, to test the uplink while idle.'),
      ),
      device: option(types.device, 'weft-exit', 'The name of its interface.'),
    },
  },
  ({ options }, report) => checkSettings(options, report),
);
