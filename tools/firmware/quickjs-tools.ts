/** Checks the build machine's tools first, since a fault would otherwise show after minutes of compiling. */
import { spawnSync } from 'node:child_process';
import { runProgram } from '../../firmware/programs.ts';
import type { Cpu } from '../../targets/builds.ts';
import { codeOf } from '../../targets/linux/files/files.ts';

const MIPS32_R2 = {
  condition: 'defined __mips__ && __mips == 32 && __mips_isa_rev == 2',
  words: 'MIPS32 release 2, as -mips32r2 gives',
};

/** What a compiler for each CPU defines. */
const INSTRUCTION_SETS: Readonly<Record<Cpu['name'], { condition: string; words: string }>> = {
  arm64: { condition: 'defined __aarch64__', words: 'AArch64' },
  arm: { condition: 'defined __arm__ && __ARM_ARCH >= 7', words: 'ARMv7, as -march=armv7-a gives' },
  mips: MIPS32_R2,
  mipsel: MIPS32_R2,
  x64: { condition: 'defined __x86_64__', words: 'x86-64' },
};

/** C that compiles only for this CPU. With the wrong byte order, the program would misread its bytecode. */
export function cpuCheck({ name, isBigEndian }: Cpu): string {
  const order = isBigEndian ? 'big' : 'little';
  const { condition, words } = INSTRUCTION_SETS[name];
  return [
    `#if __BYTE_ORDER__ != __ORDER_${order.toUpperCase()}_ENDIAN__`,
    `#error "this build of Weft is ${order}-endian"`,
    `#elif !(${condition})`,
    `#error "this build of Weft is for ${words}"`,
    '#endif',
    '',
  ].join('\n');
}

export function checkTools(cpu: Cpu, cc: string | null): void {
  runProgram('xz-utils', ['xz', '--version']);
  // The bytecode is made by a program for the device's CPU.
  if (process.arch !== cpu.name) runProgram('qemu-user', [cpu.emulator, '--version']);
  if (cc !== null) checkCompiler(cpu, cc);
}

/** The build itself reports any other failure of the compiler. */
function checkCompiler(cpu: Cpu, cc: string): void {
  const [program, ...args] = cc.split(/\s+/);
  const { error, stderr } = spawnSync(program, [...args, '-E', '-x', 'c', '-'], {
    input: cpuCheck(cpu),
    encoding: 'utf8',
  });
  if (codeOf(error) === 'ENOENT') throw new Error(`the C compiler "${program}" was not found`);
  const reason = /"(this build of Weft [^"]+)"/.exec(stderr)?.[1];
  if (reason) throw new Error(`"${cc}" does not compile for ${cpu.name}: ${reason}`);
}
