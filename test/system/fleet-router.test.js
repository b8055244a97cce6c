/** A fleet of routers: the admin has Weft's package and Dropbear's client, and the member has opkg. */
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { rosterCommand } from '../../plugins/fleet/manifest.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { cached, firmware, needingCached, unpackIpk } from '../support/firmware.js';
import { IS_QUICKJS, ROOT, inLab, json } from '../support/lab.js';

const PROVIDER = join(ROOT, 'examples/namespace-provider');

/** Like the real one, it has no lists after a boot. */
const OPKG = `#!/bin/sh
[ $1 != update ] || exec touch /run/opkg-lists
[ -e /run/opkg-lists ] || { echo "cannot find dependency kmod-tun for weft" >&2; exit 255; }
tar -xzOf $2 ./data.tar.gz | tar -xz -C / --keep-directory-symlink ./usr ./etc/config`;

const BECOME_OPENWRT = `
echo DISTRIB_ARCH=x86_64 >/etc/openwrt_release
printf '%s\\n' '${OPKG}' >/usr/bin/opkg
mkdir -p /etc/init.d
printf '#!/bin/sh\\nsetsid weft run </dev/null >/dev/null 2>&1 &\\n' >/etc/init.d/weft
chmod +x /usr/bin/opkg /etc/init.d/weft
[ -e /usr/bin/node ] || ln -s ${process.execPath} /usr/bin/node
exec dropbear -F -s -r "$0"`;

/** A home with a key, which the member also has as its host key, and an `ssh` that is Dropbear's client. */
async function makeHome(lab) {
  const home = join(lab.folder, 'home');
  mkdirSync(join(home, '.ssh'), { recursive: true });
  const printed = await lab.loopback.output('dropbearkey', '-t', 'ed25519', '-f', `${home}/id`);
  writeFileSync(join(home, 'id.pub'), /^ssh-ed25519 .*/m.exec(printed)[0]);
  const ssh = `#!/bin/sh\nexec dbclient -i ${home}/id "$@"\n`;
  writeFileSync(join(home, 'ssh'), ssh, { mode: 0o755 });
  return home;
}

async function manage(lab, machines) {
  const home = await makeHome(lab);
  const runtime = IS_QUICKJS ? '--runtime=quickjs' : `--node=${cached('node-oldest/bin/node')}`;
  const { files, out } = await firmware(lab, 'build', '--target=openwrt-x86_64', runtime);
  const root = join(lab.folder, 'root');
  files.filter((path) => path.endsWith('.ipk')).forEach((ipk) => unpackIpk(ipk, root));
  files.filter((path) => path.includes('weft-runtime')).forEach((path) => rmSync(path));

  const environment = [`HOME=${home}`, `PATH=${home}:${process.env.PATH}`];
  const weft = ['env', ...environment, join(root, 'usr/bin/weft')];
  const admin = new LabRouter(lab, lab.addNamespace(), weft);
  const provide = [
    PROVIDER,
    machines,
    join(home, 'id.pub'),
    'sh',
    '-c',
    BECOME_OPENWRT,
    join(home, 'id'),
  ];
  const member = (await admin.place.output('env', 'WEFT_NAME=roof', ...provide)).trim();
  const hostKey = readFileSync(join(home, 'id.pub'), 'utf8').split(' ', 2).join(' ');
  writeFileSync(join(home, '.ssh/known_hosts'), `${member.split('@')[1]} ${hostKey}\n`);
  for (const address of ['10.1.0.1', '10.2.0.1', '10.3.0.1', '10.4.0.1', '2001:db8::1']) {
    admin.place.ip('address', 'add', address, 'dev', 'weft-lab');
  }
  admin.add('plugin', 'fleet', { admin: admin.id.publicKey });
  await admin.start();
  const fleet = (...args) => admin.weft('fleet', ...args);
  const unwrapped = ({ stderr }) => stderr.replace(/\s+/g, ' ');

  const unpackaged = await fleet('adopt', member);
  assert.match(unwrapped(unpackaged), 'cannot build packages; give --packages');
  assert.match(unwrapped(unpackaged), /will dial this node at .*2001:db8::1.*, and not at udp/);
  const configured = await fleet('adopt', member, '--ssh-config', '/dev/null');
  assert.match(unwrapped(configured), '--ssh-config needs OpenSSH');

  await json(admin, 'fleet', 'adopt', member, '--packages', out);
  const { login, host } = (await admin.call(rosterCommand)).find(({ name }) => name === 'roof');
  assert.is(`${login}@${host}`, member);

  // The server sees a caller through the mesh as one on its own loopback.
  const { stdout, stderr } = await fleet('ssh', 'roof', '--', 'echo $SSH_CLIENT');
  assert.match(stdout, /^(127\.0\.0\.1|::1) /, stderr);
  const [failed] = JSON.parse((await fleet('exec', '--json', '--', 'echo no >&2; false')).stdout);
  assert.equal([failed.status, failed.stderr], [1, 'no\n']);

  const execInto = async (command) => {
    const file = join(lab.folder, 'result');
    const words = [...weft, '--config', admin.config, '--json', 'fleet', 'exec', '--', command];
    const { status } = await admin.place.run('sh', '-c', '"$@" >"$0"', file, ...words);
    return { exitStatus: status, ...JSON.parse(readFileSync(file, 'utf8'))[0] };
  };
  const whole = await execInto('seq 400000');
  assert.equal([whole.exitStatus, whole.stdout.split('\n').length], [0, 400_001]);
  const cut = await execInto('echo first; yes | head -c 17000000');
  assert.equal([cut.exitStatus, cut.stdout.length], [1, 16 << 20]);
  assert.ok(cut.stdout.startsWith('first\n'));
  assert.match(cut.stderr, 'stdout was cut after 16 MiB, of 17000006 bytes');

  const change = join(lab.folder, 'change');
  const lines = '\ufeffconfig set tun.mtu 1300\r\n';
  writeFileSync(change, lines, 'utf16le');
  assert.is((await json(admin, 'fleet', 'push', change))[0].state, 'changed');
  assert.is((await fleet('exec', '--', 'weft config get tun.mtu')).stdout, 'roof: 1300\n');

  writeFileSync(change, 'plugin disable channel\n');
  const [cutOff] = JSON.parse((await fleet('push', change, '--confirm=5', '--json')).stdout);
  assert.is(cutOff.state, 'rolled back', cutOff.error);
}

needingCached(test, 'node-oldest')(
  'a router with its package and Dropbear adopts another, and reaches it through the mesh',
  inLab(async (lab) => {
    const machines = join(lab.folder, 'machines');
    try {
      await manage(lab, machines);
    } finally {
      const pidFile = join(machines, 'roof.pid');
      if (existsSync(pidFile)) process.kill(Number(readFileSync(pidFile, 'utf8')), 'SIGKILL');
    }
  }),
);

test.run();
