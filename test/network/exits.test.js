/** What exits, their clients and sites check of each other, whatever a kernel would let by. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, Protocol, concat, parseIp } from '../../core/index.ts';
import { ipHeader } from '../../plugins/common/ip/icmp.ts';
import { IpProtocol } from '../../plugins/common/ip/header.ts';
import { clientAddress } from '../../plugins/common/ip/exit-protocol.ts';
import { sitesCommand } from '../../plugins/tunnel/manifest.ts';
import { Random } from '../../targets/sim/random.ts';
import { Net, section } from '../support/net.js';

const SERVER = parseIp('198.51.100.7');
const ownAddress = ({ id }) => clientAddress(id.addressBytes, 4);

function udp(source, destination, port = 443, sourcePort = 1) {
  const header = ipHeader({ source, destination, protocol: IpProtocol.Udp, payloadBytes: 8 });
  return concat(header, [sourcePort >> 8, sourcePort, port >> 8, port, 0, 8, 0, 0]);
}

/** A star around node 0. The only TUN device of each node is that of the plugin under test. */
async function star(count, configure) {
  const net = new Net(
    count,
    Array.from({ length: count - 1 }, (_, i) => [i + 1, 0]),
  );
  for (const node of net.nodes) node.sections.push(section('plugin', 'tun', { enabled: '0' }));
  configure(...net.nodes);
  await net.boot(10_000);
  /** Whether the packet reaches the other's kernel. */
  net.passes = async (from, to, protocol, bytes) => {
    const before = to.host.tun.written.length;
    from.node.mesh.send(to.address, protocol, [Packet.of(bytes)]);
    await net.advance(500);
    return to.host.tun.written.length > before;
  };
  return net;
}

const offerExit = (node, allow) =>
  node.sections.push(section('plugin', 'exit', { allow, policy: '0.0.0.0/0' }));
const useExits = (node, trust) =>
  node.sections.push(section('plugin', 'vpn', { route: '0.0.0.0/0', trust }));

test('an exit takes packets from listed keys only, and only under their own addresses', async () => {
  const net = await star(4, (exit, a, b) => offerExit(exit, [a.id.publicKey, b.id.publicKey]));
  const [exit, a, b, stranger] = net.nodes;
  const passes = (from, source) => net.passes(from, exit, Protocol.ToExit, udp(source, SERVER));
  assert.ok(await passes(a, ownAddress(a)));
  assert.not.ok(await passes(b, ownAddress(a)));
  assert.not.ok(await passes(a, parseIp('192.0.2.1')));
  assert.not.ok(await passes(stranger, ownAddress(stranger)));
});

test('a client uses and hears only the exits that it trusts, and leaves a dead one within 3 s', async () => {
  const net = await star(5, (_hub, client, ...exits) => {
    useExits(
      client,
      exits.slice(1).map(({ id }) => id.publicKey),
    );
    exits.forEach((exit) => offerExit(exit, '*'));
  });
  const [, client, rogue, first, second] = net.nodes;
  const send = () => client.host.tun.inject(udp(ownAddress(client), SERVER));
  for (let port = 2; port < 30; port++) {
    client.host.tun.inject(udp(ownAddress(client), SERVER, port));
  }
  await net.advance(5000);
  const counts = () => [rogue, first, second].map(({ host }) => host.tun.written.splice(0).length);
  const [toRogue, ...toTrusted] = counts();
  assert.equal([toRogue, toTrusted[0] + toTrusted[1], client.host.tun.written], [0, 28, []]);

  client.node.runtime.scope.every(50, send);
  await net.advance(1000);
  assert.equal(counts().map(Boolean), [false, true, false]);
  const answer = udp(SERVER, ownAddress(client));
  assert.ok(await net.passes(first, client, Protocol.FromExit, answer));
  assert.not.ok(await net.passes(rogue, client, Protocol.FromExit, answer));
  assert.not.ok(
    await net.passes(first, client, Protocol.FromExit, udp(SERVER, parseIp('192.168.1.2'))),
  );

  first.crash();
  await net.timeUntil(() => second.host.tun.written.length > 0, 3000);
});

test("a site may speak only for its own networks, and cannot take another's or a reserved one", async () => {
  const net = await star(4, (hub, a, b) => {
    const site = (from, to, lists) =>
      from.sections.push(section('site', null, { public_key: to.id.publicKey, ...lists }));
    for (const one of [a, b]) {
      site(hub, one, { offer: '172.16.0.0/24', accept: ['0.0.0.0/0', '::/0'] });
    }
    site(a, hub, { offer: '172.16.1.0/24' });
    site(b, hub, {
      offer: ['172.16.1.128/25', '172.16.0.0/24', 'fc00::/16', '0.0.0.0/0'],
      assign: ['::/0', '10.0.0.2'],
    });
  });
  const [hub, a, b, stranger] = net.nodes;
  const [, { routes, addresses, refused }] = await hub.run(sitesCommand);
  assert.equal([routes, addresses], [['0.0.0.0/0'], []]);
  assert.equal(
    refused.map(({ reason }) => reason),
    [
      'it belongs to another site',
      'this node offers it itself',
      'it is reserved',
      'it is reserved',
      'a peer has an address in it',
    ],
  );
  const passes = (from, source, destination = '172.16.0.5') =>
    net.passes(from, hub, Protocol.Site, udp(parseIp(source), parseIp(destination)));
  assert.ok(await passes(a, '172.16.1.200'));
  assert.ok(await passes(b, '192.0.2.1'));
  assert.not.ok(await passes(b, '172.16.1.200'));
  assert.not.ok(await passes(a, '192.0.2.1'));
  assert.not.ok(await passes(a, '172.16.1.200', '172.16.9.5'));
  assert.not.ok(await passes(stranger, '172.16.1.200'));
});

test('no packet stops an exit or a client', async () => {
  const net = await star(2, (exit, client) => {
    offerExit(exit, '*');
    useExits(client, '*');
  });
  const [exit, client] = net.nodes;
  client.host.tun.inject(udp(ownAddress(client), SERVER));
  await net.advance(3000);
  const random = new Random(3);
  const below = (limit) => Math.floor(random.next() * limit);
  const damaged = (whole) => {
    const bytes = concat(whole, whole);
    for (let n = below(6); n > 0; n--) {
      bytes[below(bytes.length)] = [0, 1, 3, 0x60, below(256)][below(5)];
    }
    return bytes.subarray(0, below(4) ? bytes.length : below(bytes.length));
  };
  for (let i = 0; i < 3000; i++) {
    const [out, back] = [
      udp(ownAddress(client), SERVER, i),
      udp(SERVER, ownAddress(client), 0, 0x300),
    ];
    back[9] = IpProtocol.Icmp;
    client.host.tun.inject(damaged(out));
    client.node.mesh.send(exit.address, Protocol.ToExit, [Packet.of(damaged(out))]);
    exit.node.mesh.send(client.address, Protocol.FromExit, [Packet.of(damaged(back))]);
    await net.advance(3);
  }
  assert.ok(exit.host.tun.written.length > 1000);
  for (const { node } of net.nodes) {
    assert.ok(node.kernel.supervisor.status().every(({ failures }) => failures === 0));
  }
});

test.run();
