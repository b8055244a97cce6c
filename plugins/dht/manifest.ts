import { defineManifest, list, option, required, types } from '../../core/index.ts';
import { COMMANDS, contactUrl, keyText, registerCommand, valueText } from './commands.ts';
import { MAX_PUBLICATIONS, MAX_REGISTRATIONS } from './limits.ts';

export const manifest = defineManifest(
  {
    name: 'dht',
    api: 1,
    summary: 'Stores and finds values across the mesh.',
    runsByDefault: true,
    provides: ['dht'],
    wants: ['size', 'sampling'],
    capabilities: ['names', 'contacts', 'messages', 'crypto', 'state', 'memory'],
    commands: COMMANDS,
    options: {
      storage: option(
        types.integer(512, 1 << 20),
        '4096',
        'KiB of memory for stored blocks. One publisher may use an eighth.',
      ),
      bootstrap: list(contactUrl, [], 'Nodes to ask first, besides those that the router knows.'),
    },
    sections: {
      publish: {
        summary: 'A value that this node keeps in the DHT.',
        options: { key: required(keyText, 'Any text.'), value: required(valueText, 'The value.') },
      },
      register: {
        summary: 'A numeric key under which `weft dht find` finds this node.',
        options: registerCommand.args,
      },
    },
  },
  ({ sections: { publish, register } }, { error }) => {
    if (register.length > MAX_REGISTRATIONS) {
      error(`a node registers at most ${MAX_REGISTRATIONS} keys`, register[MAX_REGISTRATIONS]);
    }
    const room = MAX_PUBLICATIONS - 2 * Math.min(register.length, MAX_REGISTRATIONS);
    if (publish.length > room) {
      error(
        `a node publishes at most ${MAX_PUBLICATIONS} blocks, and a registration takes two`,
        publish[room],
      );
    }
  },
);
