/** Real daemons on loopback, while one party floods them with initiations. */
import { createSocket } from 'node:dgram';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { WeftNode, checkConfig, parseUci, pingCommand, statsCommand } from '../../core/index.ts';
import { Frame } from '../../core/net/secure/frames.ts';
import { Initiation } from '../../core/net/secure/initiation.ts';
import { nodePlatform } from '../../targets/node/platform.ts';
import { readKey } from '../../tools/weft/files/key-file.ts';
import { MANIFESTS, PLUGINS } from '../../tools/weft/bundle/plugins.ts';
import { IGNORED, forgedPath } from '../support/flood.js';
import { eventually, inLab, onLoopback, startAll, untilReaches } from '../support/lab.js';

/** Runs a router's node in this process, where the test can make it misbehave. */
async function runHere({ folder, config: path }) {
  const platform = nodePlatform(undefined, join(folder, 'state'), {});
  const { secret } = readKey(join(folder, 'key'));
  const node = new WeftNode({ platform, secret, plugins: PLUGINS });
  const { config } = checkConfig(parseUci(readFileSync(path, 'utf8')), MANIFESTS, platform.crypto);
  await node.apply(config);
  return node;
}

const counter = async (router, name) => (await router.call(statsCommand))[name];

test(
  'a member that sends 1,000 session initiations a second keeps no other from a node',
  inLab(async (lab) => {
    const routers = await onLoopback(lab, 7);
    const [hub, victim, flooder, ...others] = routers;
    for (const router of routers) {
      // These would open sessions before the flood.
      for (const name of ['dht', 'regex']) router.add('plugin', name, { enabled: '0' });
      if (router !== hub) router.dial(hub);
    }
    await startAll([hub, victim, ...others]);
    const node = await runHere(flooder);
    try {
      const { mesh, runtime } = node;
      const route = await eventually('a route', () => mesh.routeTo(victim.address));
      const ports = route.map(({ port }) => port);
      const flood = Array.from({ length: 200 }, (_, i) => ({
        initiation: new Initiation(mesh.sessions.layer, victim.id, undefined, IGNORED),
        path: forgedPath(mesh, ports, 200 + i),
      }));
      let sent = 0;
      runtime.scope.every(10, () => {
        for (let i = 0; i < 10; i++) {
          const { initiation, path } = flood[sent++ % flood.length];
          initiation.send(path);
        }
      });
      const dropped = () => counter(victim, 'session.initiations_ignored');
      await eventually('the flood to pass the budget', async () => (await dropped()) > 500, 30_000);

      const ping = { address: victim.address, count: 1, timeout: 3 };
      const results = await Promise.all(others.map((other) => other.call(pingCommand, ping)));
      assert.equal(
        results.map(({ received }) => received),
        [1, 1, 1, 1],
      );
    } finally {
      await node.stop();
    }
  }),
);

test(
  'junk with a wrong MAC, sent from the port that a peer then calls from, does not delay the peer',
  inLab(async (lab) => {
    const [victim, peer] = await onLoopback(lab, 2);
    await victim.start();
    const relay = createSocket('udp4').bind(0, '127.0.0.1');
    const toVictim = (bytes) => relay.send(bytes, victim.port, '127.0.0.1');
    const junk = Buffer.alloc(200, Frame.Initiation);
    let peerPort;
    let calls = 0;
    relay.on('message', (bytes, { port }) => {
      if (port === victim.port) return relay.send(bytes, peerPort, '127.0.0.1');
      peerPort = port;
      if (bytes[0] === Frame.Initiation && calls++ < 100) {
        for (let i = 0; i < 60; i++) toVictim(junk);
      }
      toVictim(bytes);
    });
    try {
      peer.dialAt(
        victim,
        `udp://127.0.0.1:${await eventually('a port', () => relay.address().port)}`,
      );
      await peer.start();
      await untilReaches(peer, victim);
      assert.ok((await counter(victim, 'link.initiations_ignored')) >= 60);
    } finally {
      relay.close();
    }
  }),
);

test.run();
