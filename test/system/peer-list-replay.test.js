/** Old copies of a signed list, served by a mirror. */
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { eventually, inLab, json, onLoopback, statusOf, untilReaches } from '../support/lab.js';

test(
  'an older list never displaces a newer one, and a signer that lost its count catches up',
  inLab(async (lab) => {
    const [signer, reader, dropped, added] = await onLoopback(lab, 4);
    const list = (name, peer, enabled = '1') =>
      signer.add('public_peer', name, {
        public_key: peer.id.publicKey,
        address: `udp://127.0.0.1:${peer.port}`,
        password: peer.password,
        enabled,
      });
    const served = async () => {
      const [place] = /127\S+/.exec((await statusOf(signer, 'bootstrap')).detail);
      return Buffer.from(await (await fetch(`http://${place}/`)).arrayBuffer());
    };
    const dials = async ({ address }) =>
      (await json(reader, 'peers')).some((peer) => peer.address === address);
    const problems = async () => (await statusOf(reader, 'bootstrap')).problems;

    signer.add('plugin', 'bootstrap', { listen: '127.0.0.1:0' });
    list('signer', signer);
    list('dropped', dropped);
    await signer.start();
    const old = await served();
    list('dropped', dropped, '0');
    await signer.call(reloadCommand);
    let copy = served;

    const mirror = createServer(async (_request, reply) => {
      reply.end(await copy().catch(() => ''));
    });
    await once(mirror.listen(0, '127.0.0.1'), 'listening');
    try {
      const url = `http://127.0.0.1:${mirror.address().port}/`;
      reader.add('peer_list', null, { url, public_key: signer.id.publicKey });
      await reader.start();
      await untilReaches(reader, signer);

      copy = async () => old;
      await reader.daemon.stop();
      await reader.start();
      const [{ detail }] = await eventually('the refusal', async () => {
        const found = await problems();
        return found.length > 0 && found;
      });
      assert.match(detail, 'its serial is 1, and this node has had 2');
      assert.not.ok(await dials(dropped));

      await Promise.all([signer.daemon.stop(), reader.daemon.stop()]);
      rmSync(join(signer.folder, 'state'), { recursive: true });
      list('added', added);
      await signer.start();
      assert.match((await statusOf(signer, 'bootstrap')).detail, '(serial 1)');
      copy = served;
      await reader.start();
      await eventually('the new peer', () => dials(added), 60_000);
      assert.match((await statusOf(signer, 'bootstrap')).detail, '(serial 3)');
      assert.equal(await problems(), []);
    } finally {
      mirror.close();
    }
  }),
);

test.run();
