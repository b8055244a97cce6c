/** `weft doctor` finds each fault, and its remedy mends it. */
import { appendFileSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { parseUci } from '../../core/index.ts';
import { checkOpenwrt } from '../../tools/weft/doctor/openwrt.ts';
import {
  WEFT,
  eventually,
  forNobody,
  inLab,
  inNamespaces,
  json,
  pathsOf,
  untilPings,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

async function faultsOf(router) {
  const { status, stdout } = await router.weft('doctor', '--json');
  const faults = JSON.parse(stdout).filter(({ remedy }) => remedy !== null);
  assert.is(status, faults.some((fault) => fault.status === 'fail') ? 1 : 0);
  return faults;
}

async function onlyFault(router, check, detail) {
  const faults = await faultsOf(router);
  assert.equal(
    faults.map((fault) => fault.check),
    [check],
    JSON.stringify(faults),
  );
  assert.match(faults[0].detail, detail);
  return faults[0];
}

/** Runs the commands that a remedy quotes. */
async function follow(router, { remedy }) {
  for (const [, command] of remedy.matchAll(/`([^`]+)`/g)) {
    const [program, ...args] = command.split(' ');
    await (program === 'weft' ? json(router, ...args) : router.place.output(program, ...args));
  }
}

needingRoot(test)(
  'a healthy node has no fault; each one put in is found alone, and mended by its remedy',
  inLab(async (lab) => {
    const [router, [peer]] = [forNobody(lab), inNamespaces(lab, 1)];
    const [{ device }] = router.cableTo(peer);
    await Promise.all([router.start('--user', 'nobody'), peer.start()]);
    await untilReaches(router, peer);
    await eventually('the MTU', async () => (await pathsOf(router))[0].mtu === 1472);
    assert.equal(await faultsOf(router), []);

    chmodSync(join(router.folder, 'key'), 0o644);
    await follow(router, await onlyFault(router, 'key', 'others can read'));
    await json(router, 'config', 'set', 'node.log_level', 'warn');
    await follow(router, await onlyFault(router, 'daemon', 'has not applied'));
    router.place.ip('link', 'set', device, 'mtu', '1420');
    await untilPings(router, peer, '-s', '1332');
    await eventually('the new MTU', async () => (await pathsOf(router))[0].mtu === 1420 - 28);
    await follow(router, await onlyFault(router, 'mtu', 'room for 1321 bytes'));
    const rules =
      'ct state established accept; iif lo accept; tcp dport 7441 accept; udp dport { 53, 7000-7440 } accept';
    await router.place.output(
      'nft',
      `table inet wall { chain in { type filter hook input priority 0; policy drop; ${rules}; ip saddr 10.0.0.0/8 accept; }; }`,
    );
    await follow(router, await onlyFault(router, 'firewall', '"inet wall in" drops UDP port 7441'));
    assert.equal(await faultsOf(router), []);

    // The daemon would bring its device up again at once, so the doctor is sent after another.
    await json(router, 'config', 'set', 'tun.device', 'weft9');
    const missing = (await faultsOf(router)).find(({ check }) => check === 'tun');
    assert.match(missing.detail, 'weft9 is missing, down');
  }),
);

needingRoot(test)(
  "it tells a refused handshake from a silent one, and sees another program's port and device",
  inLab(async (lab) => {
    const [router, refusing, absent] = inNamespaces(lab, 3);
    refusing.password = 'wrong';
    [refusing, absent].forEach((peer) => router.cableTo(peer));
    await Promise.all([router.start(), refusing.start()]);
    await eventually('the refusal', () => router.daemon.stderr.includes('wrong user'));
    const faults = await faultsOf(router);
    const about = (check) => faults.find((fault) => fault.check === check);
    assert.match(about(`peer ${refusing.address}`).remedy, 'weft invite');
    assert.match(about(`peer ${absent.address}`).detail, 'no answer');
    assert.match(about('privileges').detail, 'runs as root');

    const second = [...WEFT, '--config', join(lab.folder, 'second')];
    await router.place.output(...second, 'init');
    const { stdout } = await router.place.run(...second, 'doctor');
    assert.match(
      stdout,
      /FAIL daemon: nothing answers[^]*another program has weft0[^]*address in use/,
    );
    const powerless = await router.place.run(
      'setpriv',
      '--bounding-set=-net_admin',
      ...second,
      'doctor',
    );
    assert.match(powerless.stdout, 'lacks CAP_NET_ADMIN');

    appendFileSync(router.config, 'config nonsense\n');
    await onlyFault(router, 'config', 'unknown section type');
  }),
);

test("on OpenWrt it reads the firewall's config", () => {
  const faults = (zone, rule) => {
    const file = parseUci(
      `config zone weft\n${zone}\nconfig rule\noption target ACCEPT\n${rule}\n`,
    );
    const findings = checkOpenwrt(file, [7441], 'weft0');
    return findings.flatMap(({ remedy, detail }) => (remedy ? detail : [])).join();
  };
  const [closed, open] = ['list device weft0', "option dest_port '53 7000-8000'"];
  assert.is(faults(closed, open), '');
  for (const change of ['option enabled 0', 'option proto tcp', 'option dest lan']) {
    assert.match(faults(closed, `${open}\n${change}`), 'no rule opens UDP port 7441');
  }
  assert.match(faults('list device other', open), 'in no zone');
  assert.match(faults(`${closed}\noption input ACCEPT`, open), 'can reach every port');
});

test.run();
