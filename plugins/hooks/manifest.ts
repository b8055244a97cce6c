import { defineManifest, requiredList, types } from '../../core/index.ts';

export const manifest = defineManifest(
  {
    name: 'hooks',
    api: 1,
    summary: "Runs the owner's programs on events.",
    wants: ['fleet'],
    capabilities: ['links', 'programs'],
    sections: {
      hook: {
        summary:
          'A program to run. It finds WEFT_EVENT, WEFT_ADDRESS, WEFT_KEY and WEFT_NAME in its environment.',
        options: {
          event: requiredList(
            types.oneOf('peer_up', 'peer_down', 'member_joined', 'member_left', 'adopted'),
            'When.',
          ),
          command: requiredList(
            types.text(4096),
            'The program and its arguments; no shell reads them.',
          ),
        },
      },
    },
  },
  ({ sections }, { warn }) => {
    for (const hook of sections.hook) {
      if (!/^$|\s/.test(hook.command[0])) continue;
      warn(
        'the first "command" must be the program alone; give each argument a `list command` line.',
        hook,
      );
    }
  },
);
