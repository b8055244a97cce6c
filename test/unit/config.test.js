import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  checkConfig,
  identityOf,
  nodeConfigOf,
  parseUci,
  printable,
  wrap,
} from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';
import { secretOf } from '../support/net.js';

const KEY = identityOf(engineCrypto, secretOf(0)).id.publicKey;
const check = (text) => checkConfig(parseUci(text), MANIFESTS, engineCrypto);
const peer = (lines) => `config peer\n option public_key ${KEY}\n${lines}\n`;

test('an empty file runs the default plugins on their defaults', () => {
  const { config, problems } = check('');
  assert.equal(problems, []);
  assert.is(config.node.key_file, '/etc/weft/node.key');
  assert.is(config.plugins.find(({ name }) => name === 'tun').options.device, 'weft0');
  for (const name of ['udp', 'routing', 'dht', 'regex']) {
    assert.ok(config.plugins.some((plugin) => plugin.name === name));
  }
});

test('a disabled section is not checked, and may name a plugin that is not there', () => {
  const { config, problems } = check(
    "config plugin 'nonesuch'\n option enabled 0\nconfig plugin tun\n option enabled off\nconfig peer\n option enabled no",
  );
  assert.equal(problems, []);
  assert.equal(config.peers, []);
  assert.not(config.plugins.some(({ name }) => name === 'tun'));
});

test('sections for one key make one peer', () => {
  const { config } = check(
    peer(' option address udp://a.example:1\n option password x') +
      peer(' list address udp://[2001:DB8:0::1]:2'),
  );
  assert.is(config.peers.length, 1);
  assert.equal(config.peers[0].addresses, ['udp://a.example:1', 'udp://[2001:db8::1]:2']);
  assert.is(config.peers[0].password, 'x');
});

const MISTAKES = [
  [
    'config plugin udp\n list lissen 0.0.0.0:1',
    2,
    /unknown option "lissen".*Did you mean "listen"/,
  ],
  ['\nconfig plugin tunn', 2, /no plugin "tunn".*Did you mean "tun"/],
  ['config pear', 1, /unknown section type "pear".*Did you mean "peer"/],
  ['config udp', 1, /Did you mean "config plugin 'udp'"/],
  ['config plugin', 1, /needs the plugin's name/],
  ['config plugin udp\n list listen 0.0.0.0:1\n list listen 0.0.0.0:70000', 3, /above 65535/],
  ['config plugin udp\n list listen ::1:7441', 2, /brackets/],
  ['config plugin udp\n list listen 10.0.0.256:1', 2, /neither a host name nor an IP address/],
  ['config plugin tun\n option mtu 900', 2, /from 1280 to 1500/],
  ['config plugin tun\n option mtu ‘1400’', 2, /curly quotes/],
  ['config plugin tun\n option mtu 1400\u00a0', 2, /no-break space/],
  ['config plugin tun\n list mtu 1400\n list mtu 1300', 3, /one value/],
  ['config plugin tun\n option device "a b"', 2, /not an interface name/],
  ['config plugin tun\n option enabled maybe', 2, /neither 1/],
  ['config node\n option __proto__ x', 2, /unknown option "__proto__"/],
  ['config node\n option log_level inof', 2, /Did you mean "info"/],
  ['config node\n option version 2', 2, /upgrade Weft/],
  ['config node\nconfig node', 2, /second node section/],
  ['config password\n option user a', 1, /"password" is missing/],
  ['config peer\n option address udp://a:1', 1, /"public_key" is missing/],
  [`config peer\n option public_key ${'0'.repeat(52)}.k`, 2, /no address in fc00/],
  [
    peer(' option address carrier-pigeon://a:1'),
    3,
    /no plugin in this build dials.*udp:\/\/HOST:PORT/,
  ],
  [peer(' option password a') + peer(' option password b'), 4, /another user or password/],
];

for (const [text, line, pattern] of MISTAKES) {
  test(`names the line and the cause: ${pattern.source}`, () => {
    const { problems } = check(text);
    assert.is(problems.length, 1, JSON.stringify(problems));
    assert.match(problems[0].message, pattern);
    assert.is(problems[0].line, line);
  });
}

test('a private key pasted as a public one is not repeated in the error', () => {
  const [problem] = check(`config peer\n option public_key ${'ab'.repeat(32)}`).problems;
  assert.not.match(problem.message, 'abab');
});

test('the control socket is found whatever else is wrong', () => {
  const node = nodeConfigOf(
    parseUci('config node\n option control_socket /s\n option cipher rot13\nconfig pear'),
  );
  assert.equal([node.control_socket, node.cipher], ['/s', 'auto']);
});

test('output is folded to 80 columns and loses its escape codes', () => {
  const text = `  ${'word '.repeat(50)}end`;
  assert.ok(
    wrap(text)
      .split('\n')
      .every((line) => line.length <= 80),
  );
  assert.equal(wrap(text).split(/\s+/), text.split(/\s+/));
  assert.is(wrap(`a ${'x'.repeat(99)} b`), `a\n  ${'x'.repeat(99)}\n  b`);
  assert.is(printable('a\x1b[2Jb\x9b\r\u202ec\n'), 'a?[2Jb???c\n');
});

test.run();
