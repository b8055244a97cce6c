/** Links through what others wrote: Debian's nginx, and a stock js-libp2p relay. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { certificateFor } from '../support/certificate.js';
import { cached, needingCached } from '../support/firmware.js';
import {
  ROOT,
  assertTransfer,
  eventually,
  inLab,
  inNamespaces,
  json,
  onNode,
  pathsOf,
  startAll,
  statusOf,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const untilError = (router, pattern) =>
  eventually(`${pattern}`, async () =>
    (await pathsOf(router)).some(({ error }) => pattern.test(error)),
  );

onNode(needingCached(test, 'nginx'))(
  'a WebSocket passes nginx, which ends TLS; a certificate is checked if the owner asks',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    const [, { ipv4 }] = lab.cable(a.place, b.place);
    const { certificate, key } = certificateFor(lab, ipv4);
    const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (one) => `${one}_temp_path ${one};`,
    );
    writeFileSync(
      join(lab.folder, 'nginx.conf'),
      `daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off; ${folders.join(' ')}
        server {
          listen 443 ssl; ssl_certificate ${certificate}; ssl_certificate_key ${key};
          location /weft {
            proxy_pass http://127.0.0.1:7443;
            proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection upgrade;
          }
        }
      }`,
    );
    b.place.start(
      cached('nginx/usr/sbin/nginx'),
      '-p',
      lab.folder,
      '-c',
      'nginx.conf',
      '-e',
      'stderr',
    );
    b.add('plugin', 'websocket', { listen: '127.0.0.1:7443' });
    a.add('plugin', 'websocket', { verify: '1' });
    a.dialAt(b, `wss://${ipv4}/weft`);
    await startAll([a, b]);
    await untilError(a, /self.signed certificate/);

    a.add('plugin', 'websocket', { authority: certificate });
    await json(a, 'reload');
    await untilPings(a, b);
    await assertTransfer(a, b, 8);
  }),
);

onNode(needingRoot(test))(
  'a stock libp2p node identifies Weft by its key, and relays a link, also after a restart',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    const middle = lab.addNamespace();
    const [[, forA], [atB, forB]] = [lab.cable(a.place, middle), lab.cable(b.place, middle)];
    const startRelay = () => middle.start(process.execPath, `${ROOT}test/support/stock-libp2p.js`);
    const relay = startRelay();
    const relayId = await eventually('the relay', () => /^(\w+)\n/.exec(relay.stdout)?.[1], 60_000);
    const circuit = ({ ipv4 }) => `/ip4/${ipv4}/tcp/4001/p2p/${relayId}/p2p-circuit`;
    b.add('plugin', 'libp2p', { listen: [circuit(forB), '/ip4/0.0.0.0/tcp/7444'] });
    a.dialAt(b, circuit(forA));
    a.dialAt(b, `${circuit(forA)}/p2p/${relayId}`);
    await startAll([a, b]);
    await untilPings(a, b, '-s', '1300');

    const [peerId] = (await statusOf(b, 'libp2p')).detail.split(',');
    await untilError(a, new RegExp(`not that of the peer's key, which is ${peerId}`));
    relay.child.stdin.write(`/ip4/${atB.ipv4}/tcp/7444/p2p/${peerId}\n`);
    const seen = JSON.parse(await eventually('identify', () => /\{.*\}/.exec(relay.stdout)?.[0]));
    assert.is(seen.peerId, peerId);
    assert.ok(seen.protocols.includes('/weft/link/1.0.0'));

    await relay.stop('SIGKILL');
    startRelay();
    await untilPings(a, b);
    assert.is((await a.daemon.stop()).status, 0);
  }),
);

test.run();
