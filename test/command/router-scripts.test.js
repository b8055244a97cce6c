/** The OpenWrt package's scripts under BusyBox, in a root where OpenWrt's own tools are stand-ins. */
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { file, readTree, under, writeTree } from '../../firmware/tree.ts';
import { ROOT, inLab } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const templates = (name) => readTree(join(ROOT, 'firmware/files', name));

/** Keeps `path=value` lines in /settings; a list is its items with spaces between. */
const UCI = `#!/bin/sh
[ "$1" != -q ] || shift
key=\${2%%=*}
case $1 in
get) sed -n "s/^$key=//p" /settings | grep . ;;
set) sed -i "/^$key=/d" /settings; echo "$2" >>/settings ;;
add_list) old=$(uci get "$key"); uci set "$key=\${old:+$old }\${2#*=}" ;;
delete) sed -i "/^$key[.=]/d" /settings ;;
batch) while read -r verb rest; do [ -z "$verb" ] || uci "$verb" "$rest"; done ;;
show) grep "^$key" /settings ;;
commit) ;;
*) exit 1 ;;
esac`;
const RECORDER = '#!/bin/sh\necho "${0##*/}" "$@" >>/calls\n';

function router(lab, settings = '') {
  const root = join(lab.folder, 'root');
  writeTree(root, [
    ...templates('openwrt'),
    ...under('usr', [...templates('common'), ...templates('node')]),
    ...under('scripts', templates('openwrt-scripts')),
    ...['usr/bin/weft', 'bin/ubus', 'bin/reload_config'].map((path) => file(path, RECORDER)),
    file('bin/busybox', readFileSync('/bin/busybox'), 0o755),
    file('bin/uci', UCI),
    file('settings', settings),
    ...['dev/null', 'calls', 'etc/config/weft'].map((path) => file(path, '')),
  ]);
  symlinkSync('busybox', join(root, 'bin/sh'));
  const place = lab.addNamespace();
  const run = (script) => place.output('chroot', root, '/bin/sh', '-c', script);
  const ready = place.output('chroot', root, '/bin/busybox', '--install', '-s', '/bin');
  const read = (path) => readFileSync(join(root, path), 'utf8');
  return { root, read, run: (script) => ready.then(() => run(script)) };
}

const FIRST_BOOT = '. /etc/uci-defaults/90-weft';

needingRoot(test)(
  "the first boot closes the mesh's zone and opens the ports; repeated, it keeps the owner's changes",
  inLab(async (lab) => {
    const listen = 'weft.udp.listen=0.0.0.0:7000 [::]:7000 10.0.0.1:7001 [::]:0\n';
    const { run, read, root } = router(lab, `weft.tun.device=mesh0\n${listen}`);
    const before = read('settings');
    writeFileSync(join(root, 'etc/config/weft'), '# Preset: as shipped\nconfig node\n');
    await run(FIRST_BOOT);
    for (const line of [
      'network.weft.device=mesh0',
      'firewall.weft.device=mesh0',
      'firewall.weft.input=REJECT',
      'firewall.weft.forward=REJECT',
      'firewall.weft_rules.mark=0x4000000/0x4000000',
      'firewall.weft_exit.device=weft-exit',
      'firewall.weft_from_lan_to_weft_vpn.dest=weft_vpn',
      'firewall.weft_wan.dest_port=7000 7001',
    ]) {
      assert.match(read('settings'), `${line}\n`);
    }
    assert.is(read('calls'), 'ubus call network reload\nweft init\n');
    assert.is(read('etc/config/weft'), 'config node\n');

    await run('uci set firewall.weft_icmp.enabled=0; uci delete firewall.weft_wan');
    const edited = read('settings');
    await run(`${FIRST_BOOT}; PKG_UPGRADE=1 /scripts/postrm`);
    assert.is(read('settings'), edited);
    await run('/scripts/postrm');
    assert.is(read('settings'), before);
  }),
);

needingRoot(test)(
  "sysupgrade's own list keeps the node's key and the feed's after the package is removed",
  inLab(async (lab) => {
    const { run, read, root } = router(lab);
    writeFileSync(join(root, 'etc/sysupgrade.conf'), '# /etc/weft/\n/etc/with-no-newline');
    await run(`${FIRST_BOOT}; ${FIRST_BOOT}; /scripts/postrm`);
    const own = read('lib/upgrade/keep.d/weft');
    assert.is(own, '/etc/config/weft\n/etc/weft/\n/etc/apk/keys/weft-feed.pem\n');
    assert.is(read('etc/sysupgrade.conf'), `# /etc/weft/\n/etc/with-no-newline\n${own}`);
  }),
);

needingRoot(test)(
  'with no fixed port, the WAN stays closed',
  inLab(async (lab) => {
    const { run, read } = router(lab, 'weft.udp.listen=0.0.0.0:0\n');
    await run(FIRST_BOOT);
    assert.match(read('settings'), 'firewall.weft_wan.enabled=0\n');
  }),
);

needingRoot(test)(
  'the service respawns for ever without root, and reloads by a signal',
  inLab(async (lab) => {
    const { run } = router(lab);
    const names =
      'procd_open_instance procd_set_param procd_close_instance procd_send_signal procd_add_reload_trigger start';
    const procd = names
      .split(' ')
      .map((name) => `${name}() { echo ${name} "$@"; }`)
      .join('\n');
    const call = (script) => run(`${procd}\n. /etc/init.d/weft; ${script}`);
    const started = await call('start_service');
    assert.match(started, 'command /usr/bin/weft run --init --user weft\n');
    assert.match(started, 'env WEFT_LOG=split\n');
    assert.match(started, /respawn \d+ \d+ 0\n/);
    assert.is(await call('service_triggers'), 'procd_add_reload_trigger weft\n');
    assert.match(await call('procd_running() { true; }; reload_service'), 'signal weft * HUP');
    assert.is(await call('procd_running() { false; }; reload_service'), 'start\n');
  }),
);

needingRoot(test)(
  'hotplug has peers dialled when a way out appears, and restarts only a node that lost its address',
  inLab(async (lab) => {
    const { run, read, root } = router(lab);
    writeFileSync(join(root, 'etc/init.d/weft'), RECORDER);
    const callsFor = async (action, name, before = ':') => {
      await run(
        `${before}; : >/calls; ACTION=${action} INTERFACE=${name} DEVICE=lo; . /etc/hotplug.d/iface/90-weft`,
      );
      return read('calls');
    };
    assert.is(
      await callsFor('ifup', 'wan'),
      'ubus call service signal { "name": "weft", "signal": 18 }\n',
    );
    assert.is(await callsFor('ifdown', 'wan'), '');
    assert.is(await callsFor('ifup', 'weft'), 'weft running\nweft restart\n');
    const repairWhileWaiting = 'sleep() { ip address add fc00::1/8 dev lo; }';
    assert.is(await callsFor('ifup', 'weft', repairWhileWaiting), '');
    assert.is(await callsFor('ifup', 'weft'), '');
  }),
);

test.run();
