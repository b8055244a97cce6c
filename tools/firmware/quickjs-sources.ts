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

const FOLDERS: Folders = { quickjs: 'quickjs', libsodium: 'libsodium', weft: 'native' };

/** What a compiler for each CPU defines. */
const CPU_CONDITIONS: Readonly<Record<Cpu['name'], string>> = {
  arm64: 'defined __aarch64__',
  arm: 'defined __arm__ && __ARM_ARCH >= 7',
  mips: 'defined __mips__ && __mips == 32 && __mips_isa_rev == 2',
  mipsel: 'defined __mips__ && __mips == 32 && __mips_isa_rev == 2',
  x64: 'defined __x86_64__',
};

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

/** With the wrong byte order, the program would link and then misread its own bytecode. */
function cpuCheck({ name, isBigEndian }: Cpu): string {
  const order = isBigEndian ? 'big' : 'little';
  const remedy = 'run weft firmware build with the --target of this toolchain';
  return [
    `#if __BYTE_ORDER__ != __ORDER_${order.toUpperCase()}_ENDIAN__`,
    `#error "this bytecode is ${order}-endian; ${remedy}"`,
    `#elif !(${CPU_CONDITIONS[name]})`,
    `#error "these sources are for ${name}; ${remedy}"`,
    '#endif',
    '',
  ].join('\n');
}
