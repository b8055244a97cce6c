/** What would fail at start fails in `config check`. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { IS_QUICKJS, inLab, onLoopback, statusOf, weftSync } from '../support/lab.js';

const LINK = 'config link\n option cost 5\n option public_key';
const service = (more = '') =>
  `config service\n option name web\n option address 80\n list allow '*'\n${more}\n`;

function check(lab, text) {
  const config = join(lab.folder, 'weft');
  writeFileSync(config, `config node 'node'\n option key_file key\n${text}`);
  const { status, stderr } = weftSync('--config', config, 'config', 'check');
  return { status, stderr: stderr.replace(/\n +/g, ' ') };
}

function assertRefused(lab, text, ...patterns) {
  const { status, stderr } = check(lab, text);
  patterns.forEach((pattern) => assert.match(stderr, pattern));
  assert.is(status, 2);
}

test(
  'sections that clash are refused, each with its line',
  inLab((lab) => {
    const forward = 'config forward\n option listen 9741\n option target fc00::1\n';
    assertRefused(
      lab,
      `${service(" option announce '(a'")}${service()}config plugin metrics\n${forward}` +
        'config plugin exit\n option device weft0\n',
      /weft:3: announce: /,
      /weft:8: an earlier service has the name "web"/,
      /weft:14: a forward cannot listen on TCP 127.0.0.1:9741, since plugin "metrics"/,
      /weft:14: "port" must name the service/,
      /weft:17: plugin "exit" needs a device of its own: plugin "tun" has weft0/,
    );
    const dns = "config plugin dns\n list listen '127.0.0.1:7441'\n";
    assertRefused(lab, dns, /"dns" cannot listen on UDP 127.0.0.1:7441, since .* 0.0.0.0:7441/);
    const fine = `${service()}${service(' option protocol udp')}config plugin tcp\n`;
    assert.equal(check(lab, fine), { status: 0, stderr: '' });
  }),
);

test(
  'files that a start needs are tried',
  inLab((lab) => {
    assertRefused(lab, ` option control_socket ${'s'.repeat(108)}\n`, /weft:3: .* longer than 107/);
    mkdirSync(join(lab.folder, 'weft.plugins'));
    writeFileSync(join(lab.folder, 'weft.plugins/broken.weft'), '{');
    writeFileSync(join(lab.folder, 'key'), 'not a key');
    assertRefused(
      lab,
      ' option state_dir key\n option control_socket key\nconfig plugin broken\n' +
        `config plugin websocket\n option certificate ${lab.folder}/key\n option key ${lab.folder}/key\n`,
      /weft:2: .*64 hexadecimal digits/,
      /weft:3: state_dir: .* is not a folder/,
      /weft:4: .* is not a socket/,
      /weft:5: cannot use .*broken.weft/,
      IS_QUICKJS ? /weft:6: WebSocket is not in/ : /weft:7: .* are not a certificate and its key/,
    );
  }),
);

test(
  "plugins' warnings are printed, and a clash costs a starting daemon only the later section",
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const link = `${LINK} ${router.id.publicKey}\n`;
    const hook = "config hook\n list event peer_up\n list command 'logger up'\n";
    const { status, stderr } = check(lab, link + link + hook);
    assert.match(stderr, /warning: .*weft:3: a later link section/);
    assert.match(stderr, /warning: .*weft:9: the first "command"/);
    assert.is(status, 0);

    router.add('service', null, { name: 'web', address: '80', allow: '*', announce: '(a' });
    router.add('service', null, { name: 'web', address: '81', allow: '*' });
    await router.start();
    const { state, detail, problems } = await statusOf(router, 'channel');
    assert.equal([state, detail.includes('1 ports')], ['running', true]);
    assert.equal(problems.map((one) => /is taken|not announced/.exec(one.detail)?.[0]).sort(), [
      'is taken',
      'not announced',
    ]);
  }),
);

test.run();
