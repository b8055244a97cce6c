/** Generated passwords, and the doctor's verdict on those in a config. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { checkConfig, parseUci } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { generatePassword } from '../../tools/weft/commands/password.ts';
import { checkSecrets, isWeak } from '../../tools/weft/doctor/secrets.ts';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';
import { section } from '../../tools/sim/sim-node.ts';

function findingsFor(...sections) {
  const { config } = checkConfig(parseUci(sections.join('\n')), MANIFESTS, engineCrypto);
  return checkSecrets({ config });
}

test('generated passwords differ, and none is weak', () => {
  const passwords = new Set(Array.from({ length: 500 }, generatePassword));
  assert.is(passwords.size, 500);
  assert.equal([...passwords].filter(isWeak), []);
});

test("phrases, repeats and keyboard runs are weak, and other generators' output is not", () => {
  const weak = [
    'hunter2',
    'shared by the site',
    'MyHomeNetworkPassword2024!',
    'Summer2024!Summer2024!Summer2024!',
    'a'.repeat(80),
    'qwertyuiopasdfghjklzxcvbnm',
    '123456789012345678901234567890',
  ];
  const strong = ['9f2c41d07be85a3361c0e7d4', 'Zk8/qT3vB+x1LmW9cR0pHg=='];
  assert.equal([...weak, ...strong].filter(isWeak), weak);
});

test('each weak password is named but not quoted, and a published one is left alone', () => {
  const findings = findingsFor(
    section('plugin', 'udp', { device: 'eth1', password: 'hunter2' }),
    section('plugin', 'ethernet', { device: 'eth1', password: generatePassword() }),
    section('password', null, { user: 'attic', password: 'hunter3' }),
    section('password', null, { password: 'public' }),
    section('public_peer', null, { public_key: `${'0'.repeat(52)}.k`, password: 'public' }),
  );
  assert.equal(
    findings.map(({ status, detail }) => `${status}: ${detail.split(' is weak')[0]}`),
    ['warn: the beacon password of udp', 'warn: the password of user "attic"'],
  );
  assert.not.match(JSON.stringify(findings), 'hunter');
  const [only] = findingsFor(section('password', null, { password: generatePassword() }));
  assert.is(only.status, 'ok');
});

test.run();
