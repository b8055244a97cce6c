import { join } from 'node:path';
import { MAX_STORED_BYTES, type Storage } from '../../../core/index.ts';
import { causeOf, codeOf, readLimited, writeFile } from './files.ts';

/** Stores each name as one file. The folder is made when it is first needed. */
export function folderStorage(folder: string): Storage {
  return {
    read(name) {
      try {
        return readLimited(join(folder, name), MAX_STORED_BYTES);
      } catch (error) {
        if (codeOf(error) === 'ENOENT') return undefined;
        throw new Error(`cannot read ${join(folder, name)}: ${causeOf(error)}`, { cause: error });
      }
    },
    write: (name, bytes) => writeFile(join(folder, name), bytes),
  };
}
