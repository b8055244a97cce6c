/** Upstream servers and DNS exits that are silent, slow or refusing, and what `status` says. */
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { freePort } from '../../tools/lab/router.ts';
import { Rcode, addResolver, answering, failing, silent, startUpstream } from '../support/dns.js';
import { eventually, inLab, onLoopback, startAll, statusOf } from '../support/lab.js';

const problemsOf = async (router) =>
  (await statusOf(router, 'dns')).problems.map(({ detail }) => detail).join();
const untilProblem = (router, text) =>
  eventually(text, async () => (await problemsOf(router)).includes(text), 30_000);
const untilFine = (router) =>
  eventually('no problem', async () => (await problemsOf(router)) === '', 30_000);

test(
  "an exit's second upstream helps its client when the first is silent, refuses or fails",
  inLab(async (lab) => {
    const [first, second] = [await startUpstream(silent), await startUpstream(silent)];
    const own = await startUpstream(answering('192.0.2.66'));
    const [client, exit] = await onLoopback(lab, 2);
    client.dial(exit);
    await addResolver(client, { trust: exit.id.publicKey, upstream: own.address });
    await addResolver(exit, { exit_allow: '*', upstream: [first.address, second.address] });
    await client.start();
    await untilProblem(client, 'no DNS exit works');
    assert.match(await client.dig('a.example'), 'SERVFAIL');

    first.respond = answering('192.0.2.1');
    second.respond = answering('192.0.2.2');
    await exit.start();
    await untilFine(client);

    first.respond = failing(Rcode.NxDomain);
    assert.match(await client.dig('none.example'), 'NXDOMAIN');
    const bareRefusal = (query) => Buffer.of(query[0], query[1], 0x81, 5, ...Array(8).fill(0));
    for (const respond of [failing(Rcode.Refused), failing(Rcode.ServFail), bareRefusal, silent]) {
      first.respond = respond;
      assert.match(await client.dig('a.example'), 'IN A 192.0.2.2');
    }
    assert.match(await client.dig('later.example'), 'IN A 192.0.2.2');
    assert.not(first.names.includes('later.example'), 'a silent server is asked last');

    second.respond = (query) => sleep(1700, answering('192.0.2.2')(query));
    assert.match(await client.dig('slow.example'), 'IN A 192.0.2.2');
    assert.equal(own.names, []);
  }),
);

test(
  'a client passes over an exit whose upstream refuses, and keeps to one that answers',
  inLab(async (lab) => {
    const upstreams = [
      await startUpstream(answering('192.0.2.1')),
      await startUpstream(failing(Rcode.Refused)),
    ];
    const [client, ...exits] = await onLoopback(lab, 3);
    await addResolver(client, { trust: '*' });
    for (const [i, exit] of exits.entries()) {
      client.dial(exit);
      await addResolver(exit, { exit_allow: '*', upstream: upstreams[i].address });
    }
    await startAll([client, exits[1]]);
    await eventually(
      'a refusal',
      async () => /REFUSED/.test(await client.dig('a.example')),
      30_000,
    );
    await untilProblem(client, 'REFUSED');
    await exits[0].start();
    await untilFine(client);
    const answers = await client.dig('+short', ...Array(12).fill('a.example'));
    assert.is(answers, '192.0.2.1\n'.repeat(12));
  }),
);

test(
  'status and doctor show a dead upstream and a taken port, until each is put right',
  inLab(async (lab) => {
    const upstream = await startUpstream(silent);
    const [router] = await onLoopback(lab, 1);
    const taken = await freePort();
    const squatter = createServer().listen(taken, '127.0.0.1').unref();
    await addResolver(router, { upstream: upstream.address });
    router.add('plugin', 'dns', { listen: [`127.0.0.1:${taken}`] });
    await router.start();
    await untilProblem(router, String(taken));
    await untilProblem(router, `no upstream server works (${upstream.address})`);
    const doctor = await router.weft('doctor');
    assert.is.not(doctor.status, 0);
    assert.match(doctor.stdout, 'no upstream server works');

    squatter.close();
    upstream.respond = (query) =>
      query.includes('broken') ? failing(Rcode.ServFail)(query) : answering('192.0.2.1')(query);
    await untilFine(router);
    assert.match(await router.dig('-p', String(taken), 'a.example'), 'IN A 192.0.2.1');
    assert.match(await router.dig('broken.example'), 'SERVFAIL');
    await untilFine(router);

    let losses = 1;
    upstream.respond = (query) => (losses-- > 0 ? silent() : answering('192.0.2.1')(query));
    assert.match(await router.dig('lost.example'), 'IN A 192.0.2.1');
  }),
);

test.run();
