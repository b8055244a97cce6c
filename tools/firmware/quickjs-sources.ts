/** The static program's C files, with a Makefile that follows the recipe. */
import { file, readTree, under, type File } from '../../firmware/tree.ts';
import type { Cpu } from '../../targets/builds.ts';
import type { StaticProgram } from '../build/quickjs/program.ts';
import {
  COMPILE_FLAGS,
  ENGINE,
  LIBRARIES,
  LINK_FLAGS,
  includeFlags,
  sodiumGroups,
  weftGroup,
  type Folders,
  type Group,
} from '../build/quickjs/recipe.ts';
import { cpuCheck } from './quickjs-tools.ts';

const FOLDERS: Folders = { quickjs: 'quickjs', libsodium: 'libsodium', weft: 'native' };

export function quickJsSources(root: string, cpu: Cpu, built: StaticProgram): File[] {
  const groups = [weftGroup(root, cpu), ENGINE, ...sodiumGroups(cpu)];
  const copies = (Object.keys(FOLDERS) as (keyof Folders)[]).flatMap((folder) => {
    const compiled = groups.flatMap((group) => (group.folder === folder ? group.sources : []));
    const isNeeded = ({ path }: File): boolean => path.endsWith('.h') || compiled.includes(path);
    return under(FOLDERS[folder], readTree(built.folders[folder]).filter(isNeeded));
  });
  return [
    file('Makefile', makefileFor(groups)),
    file('bytecode.c', built.bytecode),
    file('check-cpu.c', cpuCheck(cpu)),
    ...copies,
  ];
}

function makefileFor(groups: readonly Group[]): string {
  const objectsOf = ({ folder, sources }: Group): string =>
    sources.map((source) => `${FOLDERS[folder]}/${source.replace(/\.\w+$/, '.o')}`).join(' ');
  const compile = '\t$(CC) $(CFLAGS) $(SHARED_FLAGS) $(OWN_FLAGS) -c -o $@ $<';
  return [
    'OUT = weft',
    `SHARED_FLAGS = ${[...COMPILE_FLAGS, ...includeFlags(FOLDERS)].join(' ')}`,
    ...groups.map((group, i) => `GROUP_${i} = ${objectsOf(group)}`),
    `OBJECTS = bytecode.o ${groups.map((_, i) => `$(GROUP_${i})`).join(' ')}`,
    '',
    '$(OUT): $(OBJECTS)',
    `\t$(CC) $(CFLAGS) $(SHARED_FLAGS) -Os ${LINK_FLAGS.join(' ')} -o $@ $^ ${LIBRARIES.join(' ')}`,
    '',
    '$(OBJECTS): | check-cpu.o',
    ...groups.map(({ flags }, i) => `$(GROUP_${i}): OWN_FLAGS = ${flags.join(' ')}`),
    '',
    '%.o: %.c',
    compile,
    '%.o: %.S',
    compile,
    '',
  ].join('\n');
}
