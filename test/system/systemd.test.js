/** The .deb's unit under real systemd, on a server that learns its IPv6 route from its router. */
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { firmware } from '../support/firmware.js';
import { eventually, inLab } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';
import { withSystemd } from '../support/systemd-host.js';

const EXIT_AND_VPN = `
config plugin 'exit'
	list allow '*'
	list policy ':!25'
config plugin 'vpn'
	list route '198.51.100.0/24'
	list route '2001:db8:ffff::/48'
	list trust '*'
`;

async function advertiseRouter(lab, router, { device, ipv6 }) {
  await router.output('sh', '-c', 'echo 1 >/proc/sys/net/ipv6/conf/all/forwarding');
  router.start(
    ...['dnsmasq', '--no-daemon', '--conf-file=/dev/null', '--port=0', '--leasefile-ro'],
    ...['--enable-ra', `--dhcp-range=${ipv6.replace(/1$/, '')},ra-only`],
    `--ra-param=${device},4,1800`,
  );
}

async function untilPluginsRun(host, names) {
  const haveSettled = async () => {
    const { plugins } = JSON.parse(await host.output('weft', 'status', '--json'));
    const chosen = plugins.filter(({ name }) => names.includes(name));
    const settled = chosen.filter(({ state }) => state === 'running' || state === 'failed');
    return settled.length === names.length && settled;
  };
  for (const plugin of await eventually(names.join(' and '), haveSettled, 60_000)) {
    assert.is(plugin.state, 'running', JSON.stringify(plugin));
  }
}

/** Its entries as [priority, message]. */
async function journalOf(host) {
  const lines = await host.output('journalctl', '--unit=weft', '--output=json');
  const entries = lines.trim().split('\n').map(JSON.parse);
  return entries.map(({ PRIORITY, MESSAGE }) => [Number(PRIORITY), MESSAGE]);
}

needingRoot(test)(
  'under the unit, an exit and a vpn keep the default route that router advertisements gave',
  inLab(async (lab) => {
    const [router, server] = [lab.addNamespace(), lab.addNamespace()];
    const [gateway, { device }] = lab.cable(router, server);
    await advertiseRouter(lab, router, gateway);
    const deb = (await firmware(lab, 'build', '--target=linux-x86_64')).named(/\.deb$/);
    const defaultRoute = () => server.output('ip', '-6', 'route', 'show', 'default', 'proto', 'ra');
    const setting = async (path) => Number(await server.output('cat', `/proc/sys/net/${path}`));
    await eventually('the advertised route', defaultRoute, 30_000);
    await server.output('sh', '-c', 'echo 1 | tee /proc/sys/net/ipv4/conf/*/rp_filter');

    await withSystemd(lab, server, async (host) => {
      copyFileSync(deb, join(host.root, 'run/weft.deb'));
      // Node is there, though maybe not as a package.
      await host.output('dpkg', '--force-depends', '--install', '/run/weft.deb');
      await untilPluginsRun(host, ['tun']);
      assert.is(await setting('ipv6/conf/all/forwarding'), 0);

      const config = join(host.root, 'etc/config/weft');
      writeFileSync(config, readFileSync(config, 'utf8') + EXIT_AND_VPN);
      await host.output('chmod', '644', '/etc/weft/node.key');
      await host.output('systemctl', 'restart', 'weft');
      await untilPluginsRun(host, ['exit', 'vpn']);
      assert.is(await setting('ipv6/conf/all/forwarding'), 1);
      assert.is(await setting(`ipv6/conf/${device}/accept_ra`), 2);
      assert.is(await setting('ipv4/conf/weft-vpn/rp_filter'), 2);
      assert.match(await defaultRoute(), `dev ${device}`);
      server.ip('-6', 'route', 'flush', 'default', 'proto', 'ra');
      await eventually('the next advertisement to count', defaultRoute, 30_000);

      const pid = (await host.output('systemctl', 'show', '-P', 'MainPID', 'weft')).trim();
      assert.match(await host.output('cat', `/proc/${pid}/status`), /^Uid:\t[1-9]/m);
      const write = ['sh', '-c', 'echo 4000 >/proc/sys/kernel/shmmni'];
      await host.output(...write);
      const confined = await host.run('nsenter', `--target=${pid}`, '--mount', ...write);
      assert.match(confined.stderr, 'Read-only file system');

      const journal = await journalOf(host);
      const priorityOf = (pattern) => journal.find(([, message]) => pattern.test(message))?.[0];
      assert.is(priorityOf(/^\[.*info daemon: this node is/), 6);
      assert.is(priorityOf(/^\[.*warn daemon: others can read the key/), 4);

      await host.output('systemctl', 'reload', 'weft');
      await host.output('systemctl', 'stop', 'weft');
      assert.is(await host.output('systemctl', 'show', '-P', 'Result', 'weft'), 'success\n');
      assert.is(await setting('ipv6/conf/all/forwarding'), 0);
      assert.match(await defaultRoute(), `dev ${device}`);
    });
  }),
);

test.run();
