/** The commands that need no daemon. */
import {
  mkdtempSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  lstatSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { COMMANDS } from '../../tools/commands.ts';
import { WORKSTATION_COMMANDS } from '../../tools/workstation-commands.ts';
import { IS_QUICKJS, WEFT, inLab, weftSync } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

let folder;
let config;
test.before.each(() => {
  folder = mkdtempSync(join(tmpdir(), 'weft-cli-'));
  config = join(folder, 'weft');
});
test.after.each(() => rmSync(folder, { recursive: true }));

const weft = (...args) => weftSync('--config', config, ...args);
const read = () => readFileSync(config, 'utf8');

function json(...args) {
  const { status, stdout, stderr } = weft('--json', ...args);
  assert.is(status, 0, stderr);
  return JSON.parse(stdout);
}

function fails(expectedStatus, pattern, ...args) {
  const { status, stdout, stderr } = weft(...args);
  assert.match(stderr.replace(/\n +/g, ' '), pattern);
  assert.equal([status, stdout], [expectedStatus, '']);
}

test('init makes a private key and config, and never replaces either', () => {
  const { address, publicKey, created } = json('init');
  assert.equal(created, [config, `${config}.key`]);
  assert.match(readFileSync(`${config}.key`, 'utf8'), /^[0-9a-f]{64}\n$/);
  assert.equal(
    created.map((file) => statSync(file).mode & 0o777),
    [0o600, 0o600],
  );

  writeFileSync(config, `${read()}# mine\n`);
  assert.equal(json('init'), { address, publicKey, created: [] });
  assert.equal(json('id'), { address, publicKey });
  assert.match(read(), '# mine');

  writeFileSync(`${config}.key`, 'damaged');
  fails(2, /weft\.key: it must hold 64 hex/, 'init');
  assert.is(readFileSync(`${config}.key`, 'utf8'), 'damaged');
});

test('wrong usage exits with 2, a failure with 1, and each names a remedy', () => {
  fails(2, /cannot read .*does not exist.*weft init/, 'id');
  json('init');
  fails(2, /Did you mean "status"/, 'stauts');
  fails(2, /Did you mean "check"/, 'config', 'chek');
  fails(2, /name a command/);
  fails(2, /Usage: weft ping <address>/, 'ping');
  fails(2, /Unknown argument: cuont/, 'ping', 'fc00::1', '--cuont', '1');
  fails(2, /not a mesh address/, 'ping', '192.0.2.1');
  fails(2, /an invitation begins with/, 'join', 'hello');
  fails(1, /daemon is not running.*weft run/, 'status');
});

test('config check lists every problem with file and line', () => {
  writeFileSync(config, "config plugin 'udp'\n\tlist lissen '0.0.0.0:1'\nconfig pear\n");
  fails(2, /weft:2: unknown option "lissen".*\n.*weft:3: unknown section type/, 'config', 'check');
  fails(2, /weft:2: unknown option/, 'run');
  assert.is(json('config', 'dump').sections[1].type, 'pear');
  writeFileSync(config, "config node\n\toption key_file 'open\n");
  fails(2, /weft:2: EOF with unterminated/, 'config', 'dump');
});

test('a UTF-16 file is read with a warning, and an edit makes it one that uci reads', () => {
  writeFileSync(config, Buffer.from("\ufeff# Küche\r\nconfig plugin 'tun'\r\n", 'utf16le'));
  const { status, stderr } = weft('config', 'check');
  assert.is(status, 0);
  assert.match(stderr, /warning:.*UTF-16/s);
  json('config', 'set', 'tun.mtu', '1300');
  assert.is(read(), "# Küche\r\nconfig plugin 'tun'\r\n\toption mtu '1300'\r\n");
});

test('edits keep comments, order, the mode and a symbolic link', () => {
  const original = "# top\nconfig plugin 'tun' # device\n  option mtu '1400' # careful\n\n# last\n";
  writeFileSync(`${config}.real`, original, { mode: 0o640 });
  symlinkSync(`${config}.real`, config);
  json('config', 'set', 'tun.mtu', '1300');
  assert.is(read(), original.replace('1400', '1300'));
  assert.ok(lstatSync(config).isSymbolicLink());
  assert.is(statSync(config).mode & 0o777, 0o640);
  assert.equal(readdirSync(folder), ['weft', 'weft.real']);
});

test('get, set, add and delete work on options, lists and sections', () => {
  json('init');
  assert.is(json('config', 'get', 'tun.device'), 'weft0');
  json('config', 'add', 'udp.listen', '127.0.0.1:9');
  json('config', 'delete', 'udp.listen', '[::]:7441');
  assert.equal(json('config', 'get', 'udp.listen'), ['0.0.0.0:7441', '127.0.0.1:9']);

  assert.is(json('config', 'add', 'password', 'user=007', 'password=x').changed, '@password[0]');
  for (const password of [`it's "$(a)" #; \\ \n=`, '-dash', '1e3']) {
    json('config', 'set', '@password[0].password', '--', password);
    assert.equal(json('config', 'get', '@password[-1]').options, { user: '007', password });
  }
  json('config', 'delete', '@password[0]');
  fails(2, /no section "@password\[0\]"/, 'config', 'get', '@password[0].user');
  fails(2, /Did you mean "device"/, 'config', 'get', 'tun.devise');
});

test('an edit that would break the file is refused, and a broken file can be mended in steps', () => {
  writeFileSync(config, 'config plugin tun\n option mtu 1\n option offload 7\n');
  const before = read();
  fails(2, /Did you mean "device".*unchanged/s, 'config', 'set', 'tun.devise', 'x');
  fails(2, /"public_key" is missing/, 'config', 'add', 'peer', 'address=udp://a:1');
  assert.is(read(), before);
  json('config', 'set', 'tun.mtu', '1300');
  json('config', 'delete', 'tun.offload');
  assert.ok(json('config', 'check').valid);
});

test('plugins are listed, disabled and enabled', () => {
  json('init');
  const isEnabled = () => json('plugin', 'list').find(({ name }) => name === 'tun').enabled;
  assert.ok(isEnabled());
  json('plugin', 'disable', 'tun');
  assert.not(isEnabled());
  json('plugin', 'enable', 'tun');
  assert.ok(isEnabled());
  fails(2, /Did you mean "tun"/, 'plugin', 'enable', 'tunn');
});

test(
  'edits at the same time are all kept, also after one that died',
  inLab(async ({ loopback }) => {
    json('init');
    symlinkSync('4194305', `${config}.lock`);
    json('config', 'set', 'tun.mtu', '1300');
    const add = (i) =>
      loopback.output(...WEFT, '--config', config, 'config', 'add', 'password', `password=${i}`);
    await Promise.all([1, 2, 3, 4, 5, 6].map(add));
    assert.is(read().match(/config password/g).length, 6);
  }),
);

needingRoot(test)(
  'a full disk leaves the file as it was',
  inLab(async ({ loopback }) => {
    const script = `mount -t tmpfs -o size=8k none "$0" && cd "$0" && echo '# whole' > weft
      head -c 9999 /dev/zero > filler 2>/dev/null; "$@" --config weft config set tun.mtu 1300; cat weft; ls`;
    const { stdout, stderr } = await loopback.run(
      'unshare',
      '--mount',
      'sh',
      '-c',
      script,
      folder,
      ...WEFT,
    );
    assert.match(stderr, 'the disk is full');
    assert.is(stdout, '# whole\nfiller\nweft\n');
  }),
);

test('all help fits 80 columns', () => {
  const commands = COMMANDS.filter((one) => !IS_QUICKJS || !WORKSTATION_COMMANDS.includes(one));
  for (const words of [[], ...commands.map(({ name }) => name.split(' '))]) {
    const { status, stdout } = weftSync(...words, '--help');
    assert.is(status, 0);
    assert.match(stdout, ['weft', ...words].join(' '));
    assert.equal(
      stdout.split('\n').filter((line) => line.length > 80),
      [],
    );
  }
});

test.run();
