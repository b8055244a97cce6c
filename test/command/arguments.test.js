/** Values reach a command as they were typed, on the command line and in the console. */
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { COMMANDS } from '../../tools/commands.ts';
import { parseArguments } from '../../tools/weft/cli/parser.ts';
import { WEFT, inLab, weftSync } from '../support/lab.js';

const argsOf = async (...argv) => Object.fromEntries((await parseArguments(argv, COMMANDS)).args);
const refusalOf = (...argv) => argsOf(...argv).then(assert.unreachable, ({ message }) => message);
const PLAIN = ['help', '007', '1e3', '0x10', '-5', '-', '', 'true', 'false', '"q"', "'q'", 'a=b'];
const DASHED = ['--', '-h', '--help', '--version', '-hunter2', '--json', '--no-x'];

test('no value is swallowed or altered, by position or after a flag', async () => {
  for (const value of PLAIN) {
    assert.equal(await argsOf('dht', 'put', value, value), { key: [value], value: [value] });
    assert.equal((await argsOf('config', 'set', 'a.b', value, value)).values, [value, value]);
    assert.equal(await argsOf('invite', '--user', value), { user: [value] });
  }
  for (const value of [...PLAIN, ...DASHED]) {
    assert.equal(await argsOf('dht', 'put', '--', value, value), { key: [value], value: [value] });
    assert.equal((await argsOf('dht', 'put', 'k', '--', value)).value, [value]);
    assert.equal(await argsOf('invite', `--user=${value}`), { user: [value] });
  }
  assert.equal(await argsOf('invite', '--user', '-x'), { user: ['-x'] });
});

test('a switch takes a value, but not one that the command needs', async () => {
  assert.equal((await argsOf('backup', 'f', '--force=1')).force, ['1']);
  assert.equal(await argsOf('backup', '--force', 'false', 'f'), { force: ['false'], file: ['f'] });
  assert.equal(await argsOf('backup', '--force', 'false'), { force: ['true'], file: ['false'] });
  assert.equal((await argsOf('--no-force', 'backup', 'f')).force, ['false']);
  assert.equal(await argsOf('fleet', 'exec', '--json', 'true'), { command: ['true'] });
  assert.equal((await argsOf('--count', '1', 'ping', 'a')).count, ['1']);
  assert.equal((await argsOf('forward', '1', 'a', '--port', 'ssh')).port, ['ssh']);
});

test('what may be a value is refused rather than taken for a request for help', async () => {
  for (const word of ['-h', '-hunter2', '--version']) {
    assert.match(await refusalOf('config', 'set', 'a.b', word), /goes after "--"/);
  }
  assert.match(await refusalOf('dht', 'put', 'help'), /<value> is missing/);
  assert.match(await refusalOf('invite', '--user', '--json'), /--user needs a value/);
  for (const argv of [['help'], ['dht', 'help'], ['status', 'help'], ['help', 'dht', 'put']]) {
    const { status, stdout } = weftSync(...argv);
    assert.equal([status, stdout.includes('Options:')], [0, true]);
  }
});

test(
  'the command and the console save "help", and refuse the bytes of a code page',
  inLab((lab) => {
    const config = join(lab.folder, 'weft');
    writeFileSync(config, "config password 'p'\n\toption password 'x'\n");
    const shell = (input) =>
      spawnSync(WEFT[0], [...WEFT.slice(1), '--config', config, 'shell'], { input });

    assert.is(weftSync('--config', config, 'config', 'set', 'p.user', 'help').status, 0);
    assert.is(shell('config set p.password help\n').status, 0);
    assert.is(readFileSync(config, 'utf8').match(/'help'/g).length, 2);

    const script = '# Küche\r\nconfig set p.password café\r\n';
    assert.is(shell(Buffer.from(`\ufeff${script}`, 'utf16le')).status, 0);
    assert.match(String(shell(Buffer.from(script, 'latin1')).stderr), 'neither UTF-8 nor UTF-16');
    const latin1 = '"$@" config set p.password "$(printf "caf\\351")"';
    assert.is(spawnSync('sh', ['-c', latin1, 'sh', ...WEFT, '--config', config]).status, 2);
    assert.match(readFileSync(config, 'utf8'), "password 'café'");
  }),
);

test.run();
