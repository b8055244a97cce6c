import { required, types, utf8 } from '../../core/index.ts';
import { generateFeedKey } from '../../firmware/formats/feed-key.ts';
import { createFile } from '../../targets/linux/files/files.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import { buildCommand } from './build-command.ts';
import { imageCommand } from './image-command.ts';

const keygenCommand = defineLocalCommand({
  name: 'firmware keygen',
  summary: 'Make a key for signing package feeds',
  args: { file: required(types.path, 'Where to write it. It is never replaced.') },
  needsFullShell: true,
  run({ file }) {
    if (!createFile(file, utf8(generateFeedKey()))) {
      throw new Error(`${file} exists; it is unchanged`);
    }
    return { file };
  },
  show: ({ file }: { file: string }) => `Made ${file}. Keep it secret, and give it to --sign.`,
});

export const commands = [buildCommand, imageCommand, keygenCommand];
