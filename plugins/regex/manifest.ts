import {
  strictOption,
  UsageError,
  defineCommand,
  defineManifest,
  option,
  required,
  types,
  type ValueType,
} from '../../core/index.ts';
import { MAX_TEXT_LENGTH } from './block.ts';
import { MAX_PATTERN_LENGTH } from './parse.ts';
import { patternType, uncheckedPatternType } from './pattern-type.ts';

export { patternType };

export const MAX_ANNOUNCEMENTS = 256;
export const TOO_MANY = `a node announces at most ${MAX_ANNOUNCEMENTS} patterns; join some with "|"`;

export const searchText: ValueType<string> = {
  name: 'text',
  parse(text) {
    if (/\p{Surrogate}/u.test(text)) throw new UsageError('the text is not valid Unicode');
    return types.text(MAX_TEXT_LENGTH).parse(text);
  },
};

export const announceCommand = defineCommand({
  name: 'announce',
  summary: 'Offer a service to all who search for a string that the pattern matches',
  args: { pattern: required(uncheckedPatternType, 'A regular expression for whole strings.') },
  show: ({ pattern }: { pattern: string }) => `Announcing ${pattern}`,
});

export const withdrawCommand = defineCommand({
  name: 'withdraw',
  summary: 'End an announcement',
  args: { pattern: required(types.text(MAX_PATTERN_LENGTH), 'As it was announced.') },
  show: ({ pattern }: { pattern: string }) => `Withdrew ${pattern}`,
});

export interface Listed {
  pattern: string;
  source: 'config' | 'command' | 'plugin';
  states: number;
  /** How many DHT blocks it occupies. */
  blocks: number;
  published: boolean;
}

export const announcementsCommand = defineCommand({
  name: 'announcements',
  summary: "List this node's announcements",
  args: {},
  show: (listed: Listed[]) =>
    listed
      .map(
        ({ pattern, source, states, blocks, published }) =>
          `${pattern}\n  by ${source}; ${states} states; blocks ${published ? 'published' : 'being published'}: ${blocks}`,
      )
      .join('\n') || 'None. `weft announce PATTERN` makes one.',
});

export const searchCommand = defineCommand({
  name: 'search',
  summary: 'Find the nodes that announce a pattern which matches a string',
  args: {
    string: required(searchText, 'What to look for.'),
    timeout: option(types.number(0.1, 3600), '5', 'Seconds after which to give up.'),
    strict: strictOption,
  },
  showEvent: ({ address }: { address: string }) => address,
  show: (found: { address: string }[]) => (found.length === 0 ? 'Nothing found.' : ''),
});

export const manifest = defineManifest(
  {
    name: 'regex',
    api: 1,
    summary: 'Announces and finds services by patterns.',
    runsByDefault: true,
    provides: ['regex'],
    requires: ['dht'],
    capabilities: ['contacts', 'messages', 'crypto', 'state'],
    commands: [announceCommand, withdrawCommand, announcementsCommand, searchCommand],
    sections: {
      announce: {
        summary: 'A service that this node offers.',
        options: { pattern: required(patternType, 'A regular expression for whole strings.') },
      },
    },
  },
  ({ sections }, { warn }) => {
    // Not an error, which would keep the plugin from announcing any.
    const patterns = [...new Set(sections.announce.map(({ pattern }) => pattern))];
    const excess = sections.announce.find(({ pattern }) => pattern === patterns[MAX_ANNOUNCEMENTS]);
    if (excess) warn(`this and later patterns will not be announced: ${TOO_MANY}`, excess);
  },
);
