import {
  defineCommand,
  defineManifest,
  list,
  optional,
  required,
  types,
} from '../../core/index.ts';

export const MAX_SAMPLE = 64;
export const MAX_GROUPS = 32;

export const sampleCommand = defineCommand({
  name: 'sample',
  summary: 'Draw live nodes at random from the whole network',
  args: {
    count: required(types.integer(1, MAX_SAMPLE), 'How many.'),
    group: optional(
      types.text(256),
      'Only members of this group, which this node must have joined.',
    ),
  },
  show: (drawn: { address: string; publicKey: string }[]) =>
    drawn.map(({ address }) => address).join('\n') || 'No other node is known yet.',
});

export const manifest = defineManifest(
  {
    name: 'sampling',
    api: 1,
    summary: 'Draws random nodes from the whole network.',
    provides: ['sampling'],
    requires: ['size'],
    wants: ['dht'],
    capabilities: ['contacts', 'messages', 'crypto', 'state'],
    commands: [sampleCommand],
    options: {
      group: list(types.text(256), [], 'Groups to join. Whoever knows a name can join it.'),
    },
  },
  ({ options }, { error }) => {
    if (new Set(options.group).size > MAX_GROUPS) {
      error(`a node joins at most ${MAX_GROUPS} groups`);
    }
  },
);
