/** The conformance suite: what every communicator must do, between real daemons. */
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { peersCommand, statsCommand } from '../../core/index.ts';
import { WIRES, connect } from '../../tools/lab/wires.ts';
import { certificateFor } from '../support/certificate.js';
import {
  assertTransfer,
  eventually,
  hasPlugin,
  inLab,
  inNamespaces,
  json,
  pathsOf,
  peersUp,
  startAll,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const secureWebsocket = (lab) => ({
  plugin: 'websocket',
  prepare(_dialler, listener, [, { ipv4 }]) {
    listener.add('plugin', 'websocket', {
      listen: 'wss://0.0.0.0:7443',
      ...certificateFor(lab, ipv4),
    });
    return `wss://${ipv4}:7443/`;
  },
});

/** Random bytes at every port that a communicator listens at by default. */
const NOISE = `
  const [net, { randomBytes }, host] = [require('net'), require('crypto'), process.argv[1]];
  const udp = require('dgram').createSocket('udp4').unref();
  for (let size = 1; size < 2000; size += 97) {
    udp.send(randomBytes(size), 7441, host);
    for (const port of [7441, 7443, 7444]) {
      const socket = net.connect(port, host, () => socket.write(randomBytes(size), () => socket.destroy()));
      socket.on('error', () => {});
    }
  }`;

const untilDown = (router) =>
  eventually('the link to end', async () => (await peersUp(router)).length === 0);

/** Each leaves the link up for the next. */
const DUTIES = {
  async 'carries packets of every size, and a file, both ways'({ a, b, address }) {
    for (const size of ['0', '600', '1332', '5000']) await untilPings(a, b, '-s', size);
    await Promise.all([assertTransfer(a, b, 8), assertTransfer(b, a, 8)]);
    const [path, ...others] = await pathsOf(a);
    assert.equal([path.endpoint, path.state, others], [address, 'active', []]);
    assert.ok(path.mtu >= 1452 && path.rttMs > 0);
  },

  async "ignores a stranger's noise"({ a, b, plugs }) {
    await a.place.output(process.execPath, '-e', NOISE, plugs[1].ipv4);
    await untilPings(a, b);
    assert.is((await b.call(statsCommand))['kernel.internal_errors'], 0);
    assert.is((await b.call(peersCommand)).length, 1);
  },

  async 'goes down at both ends when one direction fails, and comes back'({ a, b, plugs }) {
    const hook = `type filter hook ingress device ${plugs[0].device} priority 0; policy drop;`;
    await a.place.output('nft', `table netdev cut { chain in { ${hook} }; }`);
    await Promise.all(
      [a.place, b.place].map((place, i) => place.run('ping', '-c1', '-W0.1', [b, a][i].address)),
    );
    await Promise.all([untilDown(a), untilDown(b)]);
    await a.place.output('nft', 'delete table netdev cut');
    await untilPings(a, b);
  },

  async 'finds a listener again that was killed'({ a, b }) {
    await b.daemon.stop('SIGKILL');
    await b.start();
    await untilPings(a, b);
  },

  async 'ends with its plugin, frees its sockets, and starts again'({ a, b, wire }) {
    b.add('plugin', wire.plugin, { enabled: '0' });
    await json(b, 'reload');
    await untilDown(b);
    const kinds = wire.plugin === 'udp' ? '-Hlnu' : '-Hlnt0';
    await eventually('no sockets', async () => (await b.place.output('ss', kinds)) === '');
    b.add('plugin', wire.plugin, { enabled: '1' });
    await json(b, 'reload');
    await untilPings(a, b);
  },

  async 'lets both daemons stop cleanly'({ a, b }) {
    for (const { daemon } of [a, b]) assert.is((await daemon.stop()).status, 0, daemon.stderr);
  },
};

const test = suite('conformance');
for (const [name, given] of Object.entries({ ...WIRES, 'websocket with TLS': secureWebsocket })) {
  if (!hasPlugin(name.split(' ')[0])) continue;
  needingRoot(test)(
    name,
    inLab(async (lab) => {
      const wire = typeof given === 'function' ? given(lab) : given;
      const [a, b] = inNamespaces(lab, 2);
      const plugs = lab.cable(a.place, b.place);
      const address = wire.prepare(a, b, plugs);
      a.dialAt(b, address);
      await startAll([a, b]);
      for (const [duty, check] of Object.entries(DUTIES)) {
        await check({ a, b, wire, plugs, address }).catch((error) => {
          error.message = `${duty}: ${error.message}\n${a.daemon.stderr}\n${b.daemon.stderr}`;
          throw error;
        });
      }
    }),
  );
}

needingRoot(test)(
  'one link runs over all at once, and a TCP stream outlives each but the last',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    const wires = Object.values(WIRES).filter(({ plugin }) => hasPlugin(plugin));
    const cables = wires.map((wire) => {
      const plugs = lab.cable(a.place, b.place);
      connect(wire, a, b, plugs);
      return plugs[1];
    });
    await startAll([a, b]);
    const working = async () => (await pathsOf(a)).filter(({ mtu }) => mtu !== null);
    await eventually('every path', async () => (await working()).length === cables.length);
    assert.is((await peersUp(a)).length, 1);
    assert.match(
      (await a.weft('peers', '--verbose')).stdout,
      /eth:\S+\n {4}(active|standby), MTU \d+, rtt/,
    );

    const listener = b.place.start('busybox', 'nc', '-l', '-p', '5000');
    await eventually('nc', () => b.place.output('ss', '-Hlnt', 'sport = 5000'));
    const talker = a.place.start('busybox', 'nc', b.address, '5000');
    for (let cuts = 1; cuts < cables.length; cuts++) {
      const active = async () =>
        (await pathsOf(a)).find(({ state }) => state === 'active').endpoint;
      const before = await active();
      const { device } = cables.find(
        ({ mac, ipv4 }) => before.includes(mac) || before.includes(ipv4),
      );
      const hook = `type filter hook ingress device ${device} priority 0; policy drop;`;
      await b.place.output('nft', `table netdev ${device} { chain in { ${hook} }; }`);
      talker.child.stdin.write(`cut ${cuts}\n`);
      await eventually(`the stream to go on without ${before}`, () =>
        listener.stdout.includes(`cut ${cuts}`),
      );
    }
    assert.is((await a.call(statsCommand))['link.downs'] ?? 0, 0);
  }),
);

test.run();
