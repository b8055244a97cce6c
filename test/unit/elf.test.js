import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { isFor, parseElf } from '../../firmware/formats/elf.ts';
import { inScratchFolder } from '../../firmware/programs.ts';
import { AARCH64 } from '../../targets/builds.ts';

function programIn(order) {
  return inScratchFolder((folder) => {
    const [source, program] = ['main.c', 'main'].map((name) => join(folder, name));
    writeFileSync(source, 'void _start(void) {}\n');
    execFileSync('aarch64-linux-gnu-gcc', [
      `-m${order}-endian`,
      '-nostdlib',
      '-o',
      program,
      source,
    ]);
    return readFileSync(program);
  });
}

for (const order of ['little', 'big']) {
  test(`a ${order}-endian program is read and stripped`, () => {
    const bytes = programIn(order);
    const elf = parseElf(bytes);
    assert.match(elf.interpreter, /^\/lib\/ld-linux-aarch64/);
    assert.is(isFor(elf, AARCH64), order === 'little');
    assert.ok(elf.stripped().length < bytes.length);
    assert.is(parseElf(elf.stripped()).interpreter, elf.interpreter);
    assert.is(parseElf(bytes.subarray(0, 100)), undefined);
  });
}

test.run();
