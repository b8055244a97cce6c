/** Builds the forwarder's fuzzer with clang. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const HARNESS = fileURLToPath(new URL('.', import.meta.url));
const NATIVE = join(HARNESS, '../../../targets/native');

const filesIn = (folder, extension) =>
  readdirSync(folder)
    .filter((name) => name.endsWith(extension))
    .map((name) => join(folder, name));
const inNative = (names) => names.map((name) => join(NATIVE, `${name}.c`));

/** The sources that the fuzzer is meant to reach nearly all of. */
const TARGETS = [
  ...filesIn(join(NATIVE, 'forwarder'), '.c'),
  ...inNative(['segment', 'coalesce', 'ip']),
];
/** The forwarder uses only parts of these. */
const HELPERS = inNative(['batch', 'cipher', 'receive', 'rx', 'tun', 'udp_send']);
/** Its loops tell the fuzzer nothing, and would take much of its time. */
const UNGUIDED = inNative(['checksum']);

/** These parts of the harness touch the forwarder's buffers. The rest go unsanitized, for speed. */
const CHECKERS = ['cipher.c', 'devices.c', 'invariants.c'].map((name) => join(HARNESS, name));
const DRIVERS = filesIn(HARNESS, '.c').filter((path) => !CHECKERS.includes(path));

const FLAGS = ['-std=gnu11', '-O2', '-g', '-Wall', '-Wextra', '-Werror', '-D_GNU_SOURCE'];
const SANITIZERS = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
/** Tracing comparisons is slow, and of little use where the harness writes the fields. */
const GUIDANCE = ['-fsanitize-coverage=inline-8bit-counters,pc-table'];
const STAND_INS = ['-include', join(HARNESS, 'stand_ins.h')];
/** invariants.c sees each call of these. */
const WRAPPED = ['accept_counter', 'count_flow', 'relay', 'write_to_tun', 'write_unit_to_tun'];

function compile(folder, flags, sources) {
  mkdirSync(folder);
  execFileSync('clang', [...FLAGS, '-I', NATIVE, ...flags, '-c', ...sources], { cwd: folder });
  return filesIn(folder, '.o');
}

/** Gives the program's path. */
export function buildFuzzer(folder) {
  const objects = [
    ...compile(
      join(folder, 'addon'),
      [...SANITIZERS, ...GUIDANCE, ...STAND_INS],
      [...TARGETS, ...HELPERS],
    ),
    ...compile(join(folder, 'checkers'), SANITIZERS, [...CHECKERS, ...UNGUIDED]),
    ...compile(join(folder, 'drivers'), [], DRIVERS),
  ];
  const program = join(folder, 'fuzzer');
  const wraps = WRAPPED.map((name) => `-Wl,--wrap=${name}`);
  execFileSync('clang', [
    '-fsanitize=fuzzer,address,undefined',
    ...wraps,
    ...objects,
    '-o',
    program,
  ]);
  return program;
}
