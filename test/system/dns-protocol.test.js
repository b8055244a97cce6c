/** The resolver as other programs see it: dig, dnsmasq and bare sockets. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { decode, encode } from 'dns-packet';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { statsCommand } from '../../core/index.ts';
import {
  addResolver,
  answering,
  framed,
  queryBytes,
  replyBytes,
  silent,
  startUpstream,
  udpClient,
} from '../support/dns.js';
import { eventually, inLab, inNamespaces, onLoopback, startAll } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

async function resolverWith(lab, upstream, options = {}) {
  const [router] = await onLoopback(lab, 1);
  await addResolver(router, { upstream: upstream.address, ...options });
  router.add('name', null, { name: 'nas', address: ['192.0.2.1', '2001:db8::1'] });
  await router.start();
  return router;
}

test(
  'dig gets what the RFCs ask for: EDNS, negative answers, odd labels, classes and opcodes',
  inLab(async (lab) => {
    const upstream = await startUpstream(answering('192.0.2.9'));
    const router = await resolverWith(lab, upstream);
    const soa = (zone, ttl) => `AUTHORITY SECTION:\n${zone} ${ttl} IN SOA ${zone} `;
    const cases = [
      [['NaS.wEfT'], 'NaS.wEfT. 30 IN A 192.0.2.1', 'flags: qr aa rd ra;'],
      [['nas.weft', 'ANY'], 'IN A 192.0.2.1', 'IN AAAA 2001:db8::1'],
      [['none.weft'], 'NXDOMAIN', soa('weft.', 2)],
      [['nas.weft', 'TYPE65280'], 'NOERROR', ';nas.weft. IN TYPE65280', soa('weft.', 30)],
      [['weft', 'SOA'], 'ANSWER SECTION:\nweft. 30 IN SOA'],
      [['k.weft'], 'NOERROR', soa('weft.', 30)],
      [['1.c.f.ip6.arpa', 'PTR'], 'NOERROR', soa('c.f.ip6.arpa.', 30)],
      [['-x', 'fc00::1'], 'NXDOMAIN', soa('c.f.ip6.arpa.', 2)],
      [['-x', '192.0.2.1'], 'IN PTR nas.weft.'],
      [['nas.weft', 'A', 'CH'], 'REFUSED'],
      [['nas.weft', '+dnssec', '+cd'], 'flags: do; udp: 1232', 'ra cd;'],
      [['nas.weft', '+ednsflags=0x40', '+ednsopt=65001:00'], 'NOERROR', 'flags:; udp'],
      [['nas.weft', '+noedns'], 'ADDITIONAL: 0'],
      [['nas.weft', '+edns=1', '+noednsneg'], 'BADVERS', 'EDNS: version: 0', 'ANSWER: 0'],
      [['a.example', '+edns=1', '+noednsneg'], 'BADVERS'],
      [['nas.weft', '+opcode=status'], 'opcode: STATUS, status: NOTIMP'],
      [['+header-only'], 'FORMERR'],
      [['caf\\195\\169\\255.weft'], 'NXDOMAIN', ';caf\\195\\169\\255.weft. IN A'],
      [['caf\\195\\169\\255.example'], 'caf\\195\\169\\255.example. 60 IN A 192.0.2.9'],
      [['My\\.Printer._ipp._tcp.example'], 'My\\.Printer._ipp._tcp.example. 60 IN A'],
      [['nas\\.weft'], 'IN A 192.0.2.9'],
    ];
    for (const [query, ...expected] of cases) {
      const output = await router.dig(...query);
      for (const part of expected) assert.ok(output.includes(part), `${part} in ${output}`);
      assert.not.match(output, /malformed|mismatch|extra bytes/);
    }
    assert.not.match(upstream.names.join(), 'arpa');

    const client = await udpClient(router);
    const question = { type: 'A', name: 'nas.weft' };
    const opt = { type: 'OPT', name: '.' };
    const malformed = [
      encode({ id: 0, questions: [question, question] }),
      encode({ id: 1, questions: [question], additionals: [opt, opt] }),
      queryBytes(2, 'nas.weft').subarray(0, 18),
      Buffer.from('000301000001000000000000' + '0161c00c00010001', 'hex'),
    ];
    client.send(encode({ id: 9, type: 'response', questions: [question] }));
    malformed.forEach(client.send);
    await eventually('the replies', () => client.replies.size >= malformed.length);
    const codes = [...client.replies.values()].map((reply) => decode(reply).rcode);
    assert.equal(codes, Array(malformed.length).fill('FORMERR'));

    upstream.respond = (query) => {
      const otherClass = replyBytes(query, { address: '192.0.2.66' });
      otherClass[query.indexOf(0, 12) + 4] = 3;
      const lowered = replyBytes(query, { address: '192.0.2.9' });
      return [otherClass, lowered.fill('mixed', 13, 18)];
    };
    assert.match(await router.dig('MiXeD.example'), 'MiXeD.example. 60 IN A 192.0.2.9');

    upstream.respond = (query, isTcp) => {
      const { id, questions } = decode(query);
      const answers = Array(8).fill({ type: 'TXT', name: 'long.example', data: 'x'.repeat(200) });
      if (!isTcp) return replyBytes(query, { flags: 0x200 });
      return encode({ id, type: 'response', questions, answers });
    };
    assert.match(await router.dig('long.example', 'TXT'), /retrying in TCP[^]*ANSWER: 8/);
    assert.match(await router.dig('long.example', 'TXT', '+ignore', '+dnssec'), /qr tc[^]*: do;/);
  }),
);

test(
  'one client cannot use up the pending queries or the connections',
  inLab(async (lab) => {
    const upstream = await startUpstream((query) =>
      query.includes('slow') ? silent() : answering('192.0.2.9')(query),
    );
    const router = await resolverWith(lab, upstream);
    const open = async (localAddress) => {
      const socket = connect({ host: '127.0.0.1', port: router.dnsPort, localAddress });
      await once(socket.on('error', () => {}).unref(), 'connect').catch(() => {});
      return socket;
    };

    const pipelined = await open('127.0.0.1');
    const received = [];
    pipelined.on('data', (bytes) => received.push(bytes));
    const ids = Array.from({ length: 600 }, (_, id) => id);
    pipelined.end(Buffer.concat(ids.map((id) => framed(queryBytes(id, 'a.example')))));
    await eventually('the end of the replies', () => pipelined.closed);
    const one = framed(answering('192.0.2.9')(queryBytes(0, 'a.example')));
    assert.is(Buffer.concat(received).length, ids.length * one.length);

    const hoarded = [];
    for (let i = 0; i < 70; i++) hoarded.push(await open('127.0.0.2'));
    assert.match(await router.dig('+tcp', 'nas.weft'), '192.0.2.1');
    hoarded.forEach((socket) => socket.destroy());

    const [flooder, other] = [await udpClient(router, '127.0.0.2'), await udpClient(router)];
    let sent = 0;
    await eventually('the flooder to be refused', async () => {
      for (let i = 0; i < 50; i++) flooder.send(queryBytes(++sent, 'slow.example'));
      return (await router.call(statsCommand))['dns.dropped'] > 0;
    });
    flooder.send(queryBytes(0, 'nas.weft'));
    other.send(queryBytes(0, 'a.example'));
    await eventually('both answers', () => flooder.replies.has(0) && other.replies.has(0));
    assert.is(decode(other.replies.get(0)).answers[0].data, '192.0.2.9');
  }),
);

needingRoot(test)(
  "public hosts' stand-ins pass dnsmasq's rebind guard, and private hosts' do not",
  inLab(async (lab) => {
    const [router] = inNamespaces(lab, 1);
    const { place } = router;
    const dnsmasq = async (...options) => {
      const common = ['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts'];
      const job = place.start('dnsmasq', ...common, ...options);
      await eventually('dnsmasq', () => job.stderr.includes('started'));
      return job;
    };
    const hosts = Array.from(
      { length: 15 },
      (_, i) => `--host-record=h${i}.example,2001:db8::${i}`,
    );
    await dnsmasq(
      '--port=5300',
      '--local=/example/',
      '--host-record=public.example,198.51.100.7',
      '--host-record=private.example,192.168.1.1',
      ...hosts,
    );
    const guard = await dnsmasq('--server=127.0.0.1#5335', '--stop-dns-rebind');
    router.add('plugin', 'dns', {
      upstream: '127.0.0.1:5300',
      translate: ['ipv4', 'ipv6'],
      pool: '198.19.0.0/28',
    });
    await router.start();
    const dig = async (...args) => (await place.output('dig', '@127.0.0.1', ...args)).trim();
    const short = (...args) => dig('+short', ...args);

    assert.is(await short('public.example', 'AAAA'), '64:ff9b:1:7765::c633:6407');
    assert.is(await short('private.example', 'AAAA'), '');
    await eventually('the guard', () => /rebind attack detected: private/.test(guard.stderr));
    assert.is(await short('-p5335', 'private.example', 'AAAA'), 'fd77:6566:7401::c0a8:101');
    assert.match(await dig('-p5335', '+dnssec', 'public.example', 'AAAA'), /: do;[^]*64:ff9b/);

    const names = Array.from({ length: 14 }, (_, i) => `h${i}.example`);
    assert.is((await short('-p5335', ...names)).split('\n').length, 13);
    assert.match(await dig('-p5335', 'h13.example'), 'SERVFAIL');
    assert.match(await short('-p5335', '-b127.0.0.2', 'h14.example'), /^198\.19\./);
    assert.match((await router.weft('status')).stdout, 'problem: dns: a host got no stand-in');
  }),
);

test(
  'a reverse lookup reads the zone of every pet name',
  inLab(async (lab) => {
    const [owner, asker] = await onLoopback(lab, 2);
    asker.dial(owner);
    await addResolver(owner);
    await addResolver(asker);
    owner.add('name', null, { name: 'printer', address: 'fc00::99', publish: '1' });
    for (let i = 1; i <= 20; i++) asker.add('name', null, { name: `n${i}`, address: `fc00::${i}` });
    asker.add('name', null, { name: 'office', address: owner.address });
    await startAll([owner, asker]);
    const short = (...args) => asker.dig('+short', ...args);
    await eventually('the zone', () => short('printer.office.weft', 'AAAA'), 30_000);
    assert.is(await short('-x', 'fc00::99'), 'printer.office.weft.\n');
  }),
);

test(
  'config check refuses what the plugin could not start with',
  inLab(async (lab) => {
    const name = (label) => ['name', null, { name: label, address: '192.0.2.1', publish: '1' }];
    const cases = [
      ['two sections have the name "nas"', name('nas'), name('NAS')],
      ['at most 256 names', ...Array.from({ length: 257 }, (_, i) => name(`n${i}`))],
      ['is not the key of a node', ['name', null, { name: 'x', address: `${'0'.repeat(52)}.k` }]],
      ['needs an "upstream"', ['plugin', 'dns', { exit_allow: '*' }]],
      ['which overlap', ['plugin', 'dns', { listen: ['127.0.0.1:5335', '0.0.0.0:5335'] }]],
    ];
    for (const [message, ...sections] of cases) {
      const [router] = await onLoopback(lab, 1);
      sections.forEach((section) => router.add(...section));
      const { status, stdout, stderr } = await router.weft('config', 'check');
      assert.is.not(status, 0);
      assert.match((stdout + stderr).replace(/\s+/g, ' '), message);
    }
  }),
);

test.run();
