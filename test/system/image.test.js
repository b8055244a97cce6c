/** The x86 disk image, booted in QEMU inside a private namespace. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { cached, firmware, needingCached, writeManifest } from '../support/firmware.js';
import { eventually, inLab, inNamespaces, json, untilReaches } from '../support/lab.js';

const GATEWAY = '10.76.0.1';
const PASSWORD = 'On-the-r00f';
/** Every instruction is emulated. */
const PATIENCE_MS = 180_000;

class Box {
  constructor(place, image) {
    this.qemu = place.start(
      ...['qemu-system-x86_64', '-accel', 'tcg', '-m', '256', '-nodefaults', '-display', 'none'],
      ...['-serial', 'stdio', '-drive', `file=${image},format=raw,if=virtio`],
      ...['-netdev', 'tap,id=wire,ifname=tap0,script=no,downscript=no'],
      ...['-device', 'virtio-net-pci,netdev=wire,romfile='],
    );
  }

  async expect(pattern) {
    const seen = () => this.qemu.stdout.replaceAll('\r', '');
    const match = await eventually(`${pattern}`, () => pattern.exec(seen()), PATIENCE_MS).catch(
      (error) => assert.unreachable(`${error.message}\n${seen()}${this.qemu.stderr}`),
    );
    this.qemu.stdout = '';
    return match;
  }

  async logIn(password) {
    await this.expect(/login: $/);
    this.qemu.child.stdin.write('root\n');
    if (password) {
      await this.expect(/Password: $/);
      this.qemu.child.stdin.write(`${password}\n`);
    }
    await this.expect(/# /);
  }

  /** The output of a command on the serial console, which must succeed. */
  async type(command) {
    this.qemu.child.stdin.write(`echo "<$((0))"; ${command}; echo "$?>$((0))"\n`);
    const [, output, status] = await this.expect(/<0\n([^]*?)(\d+)>0\n/);
    assert.is(status, '0', `${command}: ${output}`);
    return output.trim();
  }

  untilDaemonRuns() {
    return this.type('until ip -6 address show weft0 2>&1 | grep -q fc; do sleep 1; done');
  }
}

function offerDhcp(lab, place) {
  place.ip('tuntap', 'add', 'tap0', 'mode', 'tap');
  place.ip('address', 'add', `${GATEWAY}/24`, 'dev', 'tap0');
  place.ip('link', 'set', 'tap0', 'up');
  const [config, leases] = [join(lab.folder, 'udhcpd.conf'), join(lab.folder, 'leases')];
  writeFileSync(leases, '');
  writeFileSync(
    config,
    `interface tap0\nstart 10.76.0.2\nend 10.76.0.9\nlease_file ${leases}\n` +
      `pidfile ${lab.folder}/udhcpd.pid\noption subnet 255.255.255.0\n`,
  );
  place.start('busybox', 'udhcpd', '-f', '-a', '1', config);
}

async function makeSshKey(lab, name) {
  const path = join(lab.folder, name);
  await lab.loopback.output('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', name, '-f', path);
  return { path, line: readFileSync(`${path}.pub`, 'utf8').trim() };
}

needingCached(test, 'kernel')(
  'it boots, joins a mesh, is managed over serial and SSH, and survives a power cut',
  inLab(async (lab) => {
    const [owner, operator] = [await makeSshKey(lab, 'owner'), await makeSshKey(lab, 'operator')];
    const manifest = writeManifest(
      lab,
      `config firmware
        list ssh_key '${owner.line}'
        list ssh_key 'command="weft shell",no-port-forwarding ${operator.line}'
      config rule
        list from '*'
        list port '22'
      config announce
        option pattern 'box/preset'`,
    );
    const { image } = await firmware(
      ...[lab, 'image', '--target', 'linux-x86_64', '--manifest', manifest],
      ...['--debian', cached('kernel'), '--node', cached('node-oldest/bin/node')],
    );

    const [near, far] = inNamespaces(lab, 2);
    far.cableTo(near);
    offerDhcp(lab, near.place);
    let box = new Box(near.place, image);
    await Promise.all([near.start(), far.start()]);
    const { invitation } = await json(near, 'invite', '--address', `udp://${GATEWAY}:7441`);

    await box.logIn();
    await box.untilDaemonRuns();
    assert.match(await box.type(`weft join --timeout 120 ${invitation}`), 'Peered with');
    const [, address] = /this node is (fc\S+)/.exec(await box.type('logread'));
    await untilReaches(far, { address });
    assert.match(await box.type(`ping -c 1 -W 60 ${far.address}`), '1 packets received');
    assert.match(await box.type('grep ^Uid /proc/$(cat /run/weft.pid)/status'), /^Uid:\s+100\s/);
    assert.match(await box.type('grep " /rom " /proc/mounts'), 'squashfs ro');

    await box.type(`yes ${PASSWORD} | passwd && sync`);

    const ssh = (key, command, ...options) =>
      far.place.run(
        ...['timeout', '180', 'ssh', '-F', 'none', '-i', key.path, '-o', 'BatchMode=yes'],
        ...['-o', 'IdentitiesOnly=yes', '-o', 'StrictHostKeyChecking=accept-new'],
        ...['-o', `UserKnownHostsFile=${lab.folder}/known_hosts`, ...options],
        ...[`root@${address}`, command],
      );
    const keyless = await ssh(owner, 'true', '-o', 'PubkeyAuthentication=no');
    assert.match(keyless.stderr, 'Permission denied (publickey).');
    const confined = await ssh(operator, 'cat /etc/weft/node.key');
    assert.match(confined.stderr, 'unknown command "cat"');
    assert.match((await ssh(operator, 'plugin enable sampling')).stdout, 'Saved');
    assert.match((await ssh(owner, 'weft reload')).stdout, 'Changed plugins: sampling');
    const config = (await ssh(owner, 'cat /etc/config/weft')).stdout;
    assert.match(config, 'box/preset');
    assert.not.match(config, '# Preset');

    await box.qemu.stop('SIGKILL');
    box = new Box(near.place, image);
    await box.logIn(PASSWORD);
    await box.untilDaemonRuns();
    const sectorsWritten = () => box.type("sync; awk '{ print $7 }' /sys/block/vda/stat");
    const atStart = await sectorsWritten();
    await untilReaches(far, { address });
    const after = await ssh(owner, 'cat /etc/config/weft; weft status --json');
    assert.is(after.stdout.slice(0, config.length), config, after.stderr);
    const status = JSON.parse(after.stdout.slice(config.length));
    assert.is(status.address, address);
    assert.is(status.plugins.find(({ name }) => name === 'firewall').state, 'running');
    assert.is(status.plugins.find(({ name }) => name === 'sampling').state, 'running');
    await sleep(1000);
    assert.is(await sectorsWritten(), atStart, 'it wrote to its disk while nothing was changed');
  }),
);

test.run();
