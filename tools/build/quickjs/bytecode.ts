/** Turns the bundled scripts into a C file of bytecode. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inScratchFolder, runProgram } from '../../../firmware/programs.ts';
import { writeTree } from '../../../firmware/tree.ts';
import type { Cpu } from '../../../targets/builds.ts';
import type { Compiled } from '../bundle.ts';
import { ENTRY, keepsSource } from './scripts.ts';

/** `compiler` is a build of targets/native/bytecode/compile.c for that CPU. */
export function bytecodeSource(bundle: Compiled, compiler: string, cpu: Cpu): string {
  const emulator = process.arch === cpu.name ? [] : [cpu.emulator];
  const names = bundle.scripts.map(({ path }) => path).filter((name) => name !== ENTRY);
  const rows = inScratchFolder((scratch) => {
    writeTree(scratch, bundle.scripts);
    return [ENTRY, ...names.sort()].map((name) => {
      const [source, output] = [join(scratch, name), join(scratch, 'bytecode')];
      const keeping = keepsSource(bundle, name) ? ['keep-source'] : [];
      runProgram('qemu-user', [...emulator, compiler, name, source, output, ...keeping]);
      const bytecode = readFileSync(output);
      return `{"${name}",\n${literalOf(bytecode)},\n${bytecode.length}},`;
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
