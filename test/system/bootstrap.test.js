import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  eventually,
  inLab,
  json,
  onLoopback,
  peersUp,
  startAll,
  statusOf,
} from '../support/lab.js';

const publish = (server, name, peer) =>
  server.add('public_peer', name, {
    public_key: peer.id.publicKey,
    address: `udp://127.0.0.1:${peer.port}`,
    password: peer.password,
  });

const addressesUp = async (router) => (await peersUp(router)).map(({ address }) => address);

test(
  'a node peers from a signed list, remembers who worked, and drops who is taken off it',
  inLab(async (lab) => {
    const [server, hub, dead, newcomer, doubter] = await onLoopback(lab, 5);
    server.add('plugin', 'bootstrap', { listen: '127.0.0.1:0' });
    publish(server, 'hub', hub);
    publish(server, 'dead', dead);
    await startAll([server, hub]);
    const [place] = /127\S+/.exec((await statusOf(server, 'bootstrap')).detail);
    const url = `http://${place}/`;
    newcomer.add('peer_list', null, { url, public_key: server.id.publicKey });
    doubter.add('peer_list', null, { url, public_key: hub.id.publicKey });
    await startAll([newcomer, doubter]);

    await eventually('a peer', async () => (await addressesUp(newcomer)).includes(hub.address));
    await eventually('the refusal', () => doubter.daemon.stderr.includes('is not signed by'));
    assert.equal(await json(doubter, 'peers'), []);

    await Promise.all([server.daemon.stop(), newcomer.daemon.stop()]);
    await newcomer.start();
    await eventually('the same peer', async () =>
      (await addressesUp(newcomer)).includes(hub.address),
    );
    assert.is((await json(newcomer, 'peers')).length, 1);

    server.add('public_peer', 'hub', { enabled: '0' });
    await json(server, 'config', 'set', 'bootstrap.listen', place);
    await server.start();
    await eventually(
      'the hub to go',
      async () => (await addressesUp(newcomer)).length === 0,
      40_000,
    );
  }),
);

test.run();
