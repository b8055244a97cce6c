import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { freePort } from '../../tools/lab/router.ts';
import { cached } from '../support/firmware.js';
import { ROOT, inLab, onLoopback, startAll, untilReaches } from '../support/lab.js';

async function pair(lab, configure = () => {}) {
  const [a, b] = await onLoopback(lab, 2);
  a.dial(b);
  configure(a);
  await startAll([a, b]);
  await untilReaches(a, b);
  return [a, b];
}

test(
  "the metrics pass promtool's check, and follow the node",
  inLab(async (lab) => {
    const listen = `127.0.0.1:${await freePort()}`;
    const [, b] = await pair(lab, (a) => a.add('plugin', 'metrics', { listen }));
    const scrape = () =>
      lab.loopback.output('curl', '-sS', '--noproxy', '*', `http://${listen}/metrics`);
    const text = await scrape();
    const checker = lab.loopback.start(cached('prometheus/usr/bin/promtool'), 'check', 'metrics');
    checker.child.stdin.end(text);
    assert.equal(await checker.done, { status: 0, stdout: '', stderr: '' });
    assert.match(text, `weft_peer_up{peer="${b.address}"} 1\n`);
    assert.match(text, /^weft_peer_received_bytes_total\S+ [1-9]/m);
    await b.daemon.stop();
    assert.match(await scrape(), 'weft_peers_up 0\n');
  }),
);

test(
  "the package's client works, and its types catch mistakes",
  inLab(async (lab) => {
    const [a, b] = await pair(lab);
    const at = (path) => join(lab.folder, path);
    mkdirSync(at('node_modules'));
    symlinkSync(ROOT, at('node_modules/weft-mesh'));
    symlinkSync(join(ROOT, 'node_modules/@types'), at('node_modules/@types'));
    writeFileSync(
      at('use.mts'),
      `import { UsageError, WeftClient } from 'weft-mesh';
      const weft = new WeftClient('${a.socket}');
      const sequences: number[] = [];
      const onEvent = ({ sequence }: { sequence: number }) => sequences.push(sequence);
      const { received } = await weft.call('ping', { address: '${b.address}', count: 2 }, { onEvent });
      // @ts-expect-error
      const error = await weft.call('ping', { adress: 'x' }).catch((cause) => cause);
      // @ts-expect-error
      const wrong: string = received;
      console.log(JSON.stringify([received, sequences, error instanceof UsageError]));`,
    );
    const tsc = join(ROOT, 'node_modules/.bin/tsc');
    await lab.loopback.output(
      tsc,
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--types',
      'node',
      at('use.mts'),
    );
    assert.is(await lab.loopback.output(process.execPath, at('use.mjs')), '[2,[1,2],true]\n');
  }),
);

test.run();
