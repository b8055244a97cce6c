/** Turns the bundled scripts into the C file that targets/native/quickjs/modules.h declares. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inScratchFolder, runProgram } from '../../../firmware/programs.ts';
import type { File } from '../../../firmware/tree.ts';
import type { Cpu } from '../../../targets/builds.ts';
import type { Compiled } from '../bundle.ts';
import { ENTRY, startUpScripts } from './scripts.ts';
import { withoutVariableNames } from './variable-names.ts';

/** Packages are compressed with gzip, which leaves a fifth more. lzma.c assumes these settings. */
const XZ = ['xz', '--stdout', '--format=raw', '--lzma1=preset=9e,dict=1MiB,lc=3,lp=0,pb=0'];

/**
 * What the daemon and `weft status` load is bytecode. The rest stays text, which packs to two thirds
 * of that. `compiler` is a build of targets/native/bytecode/compile.c for the CPU.
 */
export function modulesSource(bundle: Compiled, compiler: string, cpu: Cpu): string {
  const emulator = process.arch === cpu.name ? [] : [cpu.emulator];
  const compiled = startUpScripts(bundle);
  const isEntry = ({ path }: File): number => Number(path === ENTRY);
  const scripts = [...bundle.scripts].sort(
    (a, b) => isEntry(b) - isEntry(a) || (a.path < b.path ? -1 : 1),
  );
  const rows = inScratchFolder((scratch) => {
    const module = join(scratch, 'module');
    return scripts.map(({ path: name, content }) => {
      writeFileSync(module, content);
      if (compiled.has(name)) {
        runProgram('qemu-user', [...emulator, compiler, name, module, module]);
        writeFileSync(module, withoutVariableNames(readFileSync(module)));
      }
      const packed = runProgram('xz-utils', [...XZ, module]);
      const sizes = `${readFileSync(module).length}, ${packed.length}`;
      return `{"${name}", ${compiled.has(name)}, ${sizes},\n${literalOf(packed)}},`;
    });
  });
  return ['#include "modules.h"', 'const struct module MODULES[] = {', ...rows, '{0}};', ''].join(
    '\n',
  );
}

function literalOf(bytes: Buffer): string {
  const escaped = bytes.toString('hex').replace(/../g, '\\x$&');
  return escaped.replace(/.{1,128}/g, '"$&"\n').trimEnd();
}
