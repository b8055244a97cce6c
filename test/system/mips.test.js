/** The OpenWrt package's program on a MIPS kernel in QEMU, with 64 MB and no FPU. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand } from '../../core/index.ts';
import { Frame } from '../../core/net/secure/frames.ts';
import { file } from '../../firmware/tree.ts';
import {
  DAEMON_PROC,
  guestJson,
  joinRouter,
  packagedProgram,
  startDaemon,
} from '../../tools/lab/guest-router.ts';
import { MipsGuest, PATIENCE_MS } from '../../tools/lab/guest.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { section } from '../../tools/sim/section.ts';
import { needingCached } from '../support/firmware.js';
import { WEB, attach, seenAs, startServers } from '../support/household.js';
import { NODE_WEFT, ROOT, eventually, inLab, json, startAll } from '../support/lab.js';

/** In a MIPS program's ABI flags. The linker refuses to mix it with any other. */
const FP_ABI = { offset: 7, soft: 3 };
const DOWNLOAD = { bytes: 500_000, seconds: 30 };
/** On OpenWrt the state is in RAM, unless the owner moves it. */
const STATE_DIR = '/etc/weft-state';

const patiently = (what, ask) => eventually(what, ask, PATIENCE_MS);

/** near --- guest --- exit --- the Internet, and a LAN host behind the guest. */
async function layOut(lab) {
  const guest = new MipsGuest(lab);
  const [near, exit] = [0, 1].map(() => new LabRouter(lab, lab.addNamespace(), NODE_WEFT));
  for (const router of [near, exit]) {
    [, router.plug] = guest.cableTo(router.place);
    router.add('plugin', 'nat', { shortcuts: '0' });
  }
  exit.add('plugin', 'exit', { allow: '*', policy: ':80' });

  const internet = lab.addNamespace();
  internet.ip('address', 'add', WEB[4], 'dev', 'lo');
  [exit.wan] = await attach(lab, exit.place, internet);
  const host = { place: lab.addNamespace() };
  [host.gateway] = guest.cableTo(host.place);
  host.place.ip('route', 'add', 'default', 'via', host.gateway.ipv4);
  await Promise.all([startServers(internet), startServers(exit.place), startAll([near, exit])]);
  return { guest, near, exit, host };
}

/** Debian's own programs need the kernel to emulate an FPU, which OpenWrt's kernel does not. */
async function assertSoftFloat(lab, program) {
  const path = join(lab.folder, 'program');
  writeFileSync(path, program.content);
  const [, offset] = /ABIFLAGS\s+(\w+)/.exec(await lab.loopback.output('readelf', '-lW', path));
  assert.is(program.content[Number(offset) + FP_ABI.offset], FP_ABI.soft);
}

async function powerOn(guest) {
  await guest.boot();
  await guest.output('echo 1 >/proc/sys/net/ipv4/ip_forward');
}

async function untilServes({ near, exit, host }) {
  const ping = { address: exit.address, count: 1, timeout: 2 };
  await patiently('a relayed ping', async () => (await near.call(pingCommand, ping)).received);
  const untilSeenAs = (from, server, expected) =>
    patiently(`a download from ${server}`, async () => {
      assert.is(await seenAs(from, server, DOWNLOAD), expected);
      return true;
    });
  await untilSeenAs(near, exit.address, near.address);
  await untilSeenAs(host, WEB[4], exit.wan.ipv4);
}

/** Probes would wait behind these, so the forwarder must drop most, though its queue has room. */
async function assertShedsHandshakes(guest, { place, gateway }) {
  const burst = `const udp = require('dgram').createSocket('udp4').unref();
    for (let i = 0; i < 200; i++) udp.send(Buffer.alloc(200, ${Frame.Initiation}), 7441, '${gateway.ipv4}');
    setTimeout(() => {}, 200);`;
  const dropped = async () => (await guestJson(guest, 'stats'))['udp.dropped'];
  const before = await dropped();
  await patiently('a burst to be cut short', async () => {
    await place.output(process.execPath, '-e', burst);
    return (await dropped()) > before;
  });
}

needingCached(test, 'mipsel')(
  'it joins a mesh, relays, serves a LAN by an exit, runs a plugin, and survives a power cut',
  inLab(async (lab) => {
    const program = await packagedProgram(lab, NODE_WEFT);
    await assertSoftFloat(lab, program);
    const chat = join(lab.folder, 'chat.weft');
    const build = ['plugin', 'build', `${ROOT}examples/chat`, '--out', chat];
    await lab.loopback.output(...NODE_WEFT, ...build);
    const scene = await layOut(lab);
    const { guest, near, exit, host } = scene;
    guest.install([program, file('chat.weft', readFileSync(chat))]);

    await powerOn(guest);
    assert.match(await guest.output('cat /proc/cpuinfo'), /cpu model\s+: MIPS 24Kc V0.0\n/);
    const vpn = section('plugin', 'vpn', { route: '0.0.0.0/0', trust: exit.id.publicKey });
    await guest.output(`weft init
      cat >>/etc/config/weft <<'END'\n${vpn}\nEND
      weft config set node.state_dir ${STATE_DIR}`);
    const address = await startDaemon(guest);
    for (const router of [near, exit]) await joinRouter(guest, router, router.plug);
    assert.match(await guest.output(`cat ${DAEMON_PROC}/status`), /^Uid:\s+100\s+100\s/m);

    await untilServes(scene);
    const stats = await guestJson(guest, 'stats');
    assert.ok(stats['switch.forwarded'] > DOWNLOAD.bytes / 1500);
    assert.ok(stats['forwarder.packets'] > DOWNLOAD.bytes / 1500);
    await assertShedsHandshakes(guest, host);

    await guest.output('weft plugin install /chat.weft --grant all');
    await json(near, 'plugin', 'install', chat, '--grant', 'all');
    await patiently('the plugin to store a line', async () => {
      await near.weft('chat', 'say', 'before-the-cut');
      return guest.output(`sleep 1; grep -rl before-the-cut ${STATE_DIR}`);
    });
    await guest.output('weft announce printer/attic');
    const config = await guest.output('cat /etc/config/weft');

    await guest.cutPower();
    await powerOn(guest);
    assert.is(await startDaemon(guest), address);
    assert.is(await guest.output('cat /etc/config/weft'), config);
    await untilServes(scene);
    const heard = await patiently('the plugin', () => guest.output('weft chat read'));
    assert.match(heard, `${near.address} anon: before-the-cut`);
    await patiently('the announcement', async () => {
      const providers = await json(exit, 'search', 'printer/attic');
      return providers.some((provider) => provider.address === address);
    });
    const { plugins } = await guestJson(guest, 'status');
    assert.equal(
      plugins.filter(({ state }) => state !== 'running'),
      [],
    );
  }),
);

test.run();
