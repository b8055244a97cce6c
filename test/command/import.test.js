import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readKey } from '../../tools/weft/files/key-file.ts';
import { CLIENT, GATEWAY, THIRD, cjdroute, openwrt } from '../support/cjdns.js';
import { untilSeenAs, startServers } from '../support/household.js';
import { WEFT, inLab, untilPings, weftSync } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

function importInto(config, source, ...flags) {
  writeFileSync(`${config}.source`, source);
  const { status, stdout, stderr } = weftSync(
    '--json',
    '--config',
    config,
    'import',
    'cjdns',
    `${config}.source`,
    ...flags,
  );
  return {
    status,
    stdout,
    stderr: stderr.replace(/\s+/g, ' '),
    ...(status === 0 && JSON.parse(stdout)),
  };
}

needingRoot(test)(
  'nodes that were peers by UDP or by beacons peer with no edit, and the tunnel works',
  inLab(async (lab) => {
    const [gateway, client, third] = [0, 1, 2].map(() => lab.addNamespace());
    const [toClient] = lab.cable(gateway, client);
    const [toThird] = lab.cable(gateway, third);
    const byBeacon = `{"version": 2, "privateKey": "${THIRD.secret}", "router": {"interface": {"type": "TUNInterface"}},
      "interfaces": {"ETHInterface": {"bind": "${toThird.device}", "beacon": 1}}}`;
    const sources = [cjdroute(toThird.device), openwrt(toClient.ipv4), byBeacon];
    [gateway, client, third].forEach((place, i) => {
      const config = join(lab.folder, `node${i}`);
      assert.is(importInto(config, sources[i]).address, [GATEWAY, CLIENT, THIRD][i].id.address);
      place.start(...WEFT, '--config', config, 'run');
    });
    await untilPings({ place: client }, THIRD.id);
    assert.match(await gateway.output('ip', 'address', 'show', 'tuncjdns'), GATEWAY.id.address);
    gateway.ip('address', 'add', '192.168.77.1', 'dev', 'lo');
    await startServers(gateway);
    await untilSeenAs({ place: client }, '192.168.77.1', '192.168.77.2');
  }),
);

test(
  'it lists what it left out, shows no secret, and reads every encoding alike',
  inLab((lab) => {
    const text = cjdroute('eth1');
    const config = join(lab.folder, 'weft');
    const { notes, stdout } = importInto(config, text);
    for (const expected of [
      'must run Weft too',
      'peer.example:1 is left out: public_key',
      'Not carried over: admin',
      'Not carried over: security',
      'Not carried over: interfaces._disabled_ETHInterface',
      'let anyone on eth1 peer',
    ]) {
      assert.ok(
        notes.some((note) => note.includes(expected)),
        expected,
      );
    }
    assert.not.match(stdout, new RegExp(`admin secret|lait|${GATEWAY.secret}`));
    assert.not.match(readFileSync(config, 'utf8'), /commented|192\.0\.2\.1|eth9/);

    const literal = text.replace('\\xc3\\xa9', 'é').replaceAll('\n', '\r\n');
    for (const bytes of [
      `\ufeff${literal}`,
      Buffer.from(`\ufeff${literal}`, 'utf16le'),
      Buffer.from(literal, 'latin1'),
    ]) {
      const again = importInto(config, bytes);
      assert.equal([again.status, again.written], [0, []], again.stderr);
    }
  }),
);

test(
  'it replaces nothing unasked, and writes nothing from a bad file',
  inLab((lab) => {
    const [config, key] = ['weft', 'elsewhere'].map((name) => join(lab.folder, name));
    const good = cjdroute('eth1');
    for (const [source, cause] of [
      ['', /neither a cjdroute.conf nor/],
      [good.slice(0, -2), /line 2: this "{" is never closed/],
      [good.replace('"admin"', '“admin”'), /line 9: there are curly quotes/],
      [good.replace(GATEWAY.secret, 'ab'), /64 hexadecimal digits/],
      [good.replace('"beacon": 2', '"beacon": true'), /line 18: expected a whole number/],
      [`{"a":${'['.repeat(100_000)}`, /nested more than 32/],
    ]) {
      const { status, stderr } = importInto(config, source);
      assert.equal([status, cause.test(stderr), existsSync(config)], [2, true, false], stderr);
    }

    importInto(config, good, '--key-file', key);
    assert.is(statSync(key).mode & 0o777, 0o600);
    const refused = importInto(config, openwrt('192.0.2.1'), '--key-file', key);
    assert.equal([refused.status, readKey(key).id.address], [1, GATEWAY.id.address]);
    const { kept, notes } = importInto(config, openwrt('192.0.2.1'), '--key-file', key, '--force');
    assert.equal(
      [key, kept[0]].map((path) => readKey(path).id.address),
      [CLIENT.id.address, GATEWAY.id.address],
    );
    assert.ok(notes.includes('Not carried over: supernodes'));
  }),
);

test.run();
