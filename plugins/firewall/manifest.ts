import {
  defineManifest,
  list,
  option,
  requiredList,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { markType } from '../common/ip/steering.ts';
import { parsePorts } from '../common/ip/policy.ts';

export type Context = PluginContext<typeof manifest>;

const source: ValueType<string> = {
  name: 'public key, mesh address, name, or * for all',
  parse: (text) => (text === '*' || isKey(text) ? types.member : types.node).parse(text),
};

export function isKey(text: string): boolean {
  return text.endsWith('.k');
}

const ports: ValueType<string> = {
  name: 'ports, like 22 or 8000-8080',
  parse(text) {
    parsePorts(types.text(200).parse(text), text);
    return text;
  },
};

export const manifest = defineManifest({
  name: 'firewall',
  api: 1,
  summary: 'Lets the mesh ping this node and answer it, and else only what a rule allows.',
  runsByDefault: true,
  wants: ['tun'],
  capabilities: ['system', 'names', 'crypto'],
  options: {
    ping: option(types.boolean, '1', 'Whether every member may ping this node.'),
    mark: option(
      markType,
      '0x4000000',
      "The bits that mark what a rule lets in, for OpenWrt's firewall.",
    ),
  },
  sections: {
    rule: {
      summary: 'Lets some of the mesh in.',
      options: {
        from: requiredList(source, 'Who may come in.'),
        protocol: list(types.oneOf('tcp', 'udp', 'icmp', 'any'), ['tcp', 'udp'], 'By what.'),
        port: list(ports, [], 'To which ports of TCP and UDP; with none, to all.'),
      },
    },
  },
});
