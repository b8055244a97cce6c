/** Exits and their clients in the simulator: a silent uplink, the advertised policy, and a full table. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, Protocol, concat, parseIp, parseUci } from '../../core/index.ts';
import { ipHeader } from '../../plugins/common/ip/icmp.ts';
import { IpProtocol } from '../../plugins/common/ip/header.ts';
import {
  ExitPolicy,
  MAX_POLICY_RULES,
  clientAddress,
} from '../../plugins/common/ip/exit-protocol.ts';
import { checkSettings } from '../../plugins/exit/check.ts';
import { Clients, MAX_CLIENTS } from '../../plugins/exit/clients.ts';
import { Policy } from '../../plugins/exit/policy.ts';
import { Net, section } from '../support/net.js';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';
import { checkWholeConfig } from '../../tools/weft/daemon/config-conflicts.ts';

const ownAddress = ({ id }) => clientAddress(id.addressBytes, 4);
const hostAt = (last) => parseIp(`198.51.100.${last}`);

function udp(source, destination, sourcePort, port) {
  const header = ipHeader({ source, destination, protocol: IpProtocol.Udp, payloadBytes: 8 });
  return concat(header, [sourcePort >> 8, sourcePort, port >> 8, port, 0, 8, 0, 0]);
}

/** Two clients that prefer the first of two exits. Each exit's `answers` says which hosts do. */
async function twoExits(policy = '0.0.0.0/0') {
  const net = new Net(4, [
    [1, 0],
    [2, 0],
    [3, 0],
    [2, 1],
    [3, 1],
  ]);
  const [exits, clients] = [net.nodes.slice(0, 2), net.nodes.slice(2)];
  const trust = exits.map(({ id }) => id.publicKey);
  for (const node of net.nodes) {
    const role = exits.includes(node)
      ? section('plugin', 'exit', { allow: '*', policy })
      : section('plugin', 'vpn', { route: '0.0.0.0/0', trust });
    node.sections.push(section('plugin', 'tun', { enabled: '0' }), role);
  }
  await net.boot(15_000);
  for (const exit of exits) {
    exit.answers = () => true;
    exit.carried = [];
    exit.node.runtime.scope.every(10, () => {
      for (const bytes of exit.host.tun.written.splice(0)) {
        const [source, host] = [bytes.slice(12, 16), bytes.slice(16, 20)];
        const [sourcePort, port] = [20, 22].map((at) => (bytes[at] << 8) | bytes[at + 1]);
        exit.carried.push(sourcePort);
        if (exit.answers(host[3])) exit.host.tun.inject(udp(host, source, port, sourcePort));
      }
    });
  }
  let sourcePort = 1024;
  /** The numbers of the exits that carry a new DNS query within that time. */
  net.ask = async (client, last, ms = 300) => {
    const port = ++sourcePort;
    client.host.tun.inject(udp(ownAddress(client), hostAt(last), port, 53));
    await net.advance(ms);
    return [0, 1].filter((i) => exits[i].carried.includes(port));
  };
  return { net, exits, clients };
}

const problemsOf = ({ node }) =>
  node.kernel.supervisor.status().find(({ name }) => name === 'exit' || name === 'vpn').problems;

test('one dead host, or a client that sends to black holes, costs nobody the exit', async () => {
  const { net, exits, clients } = await twoExits();
  const [noisy, other] = clients;
  assert.equal(await net.ask(other, 1), [0]);
  assert.equal(await net.ask(noisy, 1), [0]);
  exits[0].answers = (host) => host < 99;
  exits[1].answers = (host) => host < 100;
  for (let i = 0; i < 50; i++) await net.ask(noisy, 100 + (i % 10), 200);
  assert.equal([exits[0], ...clients].flatMap(problemsOf), []);
  await net.advance(5000);
  assert.equal(await net.ask(other, 99, 1500), [0, 1], 'a host that blocks one exit is reached');
  for (const client of clients) assert.equal(await net.ask(client, 2), [0]);
});

test('a client leaves a silent exit for all hosts within 3 s, and returns', async () => {
  const { net, exits, clients } = await twoExits();
  const [client] = clients;
  await net.ask(client, 1);
  exits[0].answers = () => false;
  for (const host of [1, 2]) await net.ask(client, host, 1200);
  assert.ok((await net.ask(client, 3)).includes(1));
  assert.equal(await net.ask(client, 4), [1]);

  // The dead exit refuses the copies that test it. Those errors must not reach the kernel.
  client.host.tun.written.length = 0;
  for (let i = 0; i < 8; i++) assert.ok((await net.ask(client, 1, 1000)).includes(1));
  assert.equal(
    client.host.tun.written.map((bytes) => bytes[9]),
    Array(8).fill(IpProtocol.Udp),
  );

  exits[0].answers = () => true;
  await net.advance(1000);
  await net.ask(client, 5);
  assert.equal(await net.ask(client, 6), [0]);
  assert.equal(problemsOf(client), []);
});

test('an exit holds packets to its policy with no help from a kernel', async () => {
  const { net, exits, clients } = await twoExits([':!25', ':!465']);
  const [[exit], [client]] = [exits, clients];
  const to = (host, port) => udp(ownAddress(client), host, port, port);
  const cutShort = to(hostAt(1), 81).subarray(0, 22);
  const run = [80, 25, 465, 443].map((port) => to(hostAt(1), port));
  const all = [...run, cutShort, to(parseIp('10.0.0.1'), 82), to(parseIp('127.0.0.1'), 83)];
  client.node.mesh.send(
    exit.address,
    Protocol.ToExit,
    all.map((bytes) => Packet.of(bytes)),
  );
  await net.advance(500);
  assert.equal(exit.carried, [80, 443]);
});

test('the advertised rules say just what negated rules allow together, to a client that adds rules up', () => {
  const allowed = (policy, host) => {
    const advertised = new ExitPolicy(new Policy({ policy, closed: [] }).advertised);
    return [22, 25, 465].filter((port) => advertised.permits(parseIp(host), port));
  };
  for (const host of ['8.8.8.8', '2001:db8::1']) {
    assert.equal(allowed([':!25', ':!465'], host), [22]);
  }
  const nested = [':!25', '198.51.100.0/24:!465', '198.51.100.9:25'];
  assert.equal(allowed(nested, '198.51.100.7'), [22]);
  assert.equal(allowed(nested, '198.51.100.9'), [22, 25]);
  assert.equal(allowed(nested, '198.51.101.7'), [22, 465]);
  for (const closed of ['10.0.0.1', '192.168.1.1', '224.0.0.1', '240.0.0.1']) {
    assert.equal(allowed(nested, closed), [], closed);
  }

  const deep = new Policy({ policy: [':!25', '[2001:db8::1]:!22'], closed: [] });
  assert.ok(!deep.isAdvertisedExactly && deep.advertised.policy.length <= MAX_POLICY_RULES);
  assert.not.ok(deep.enforced.permits(parseIp('2001:db8::1'), 22));
  assert.equal(
    deep.hostRules.map(({ network }) => network.text),
    ['2001:db8::1/128'],
  );
});

test('the check of the config explains overlaps, and refuses what could not start', () => {
  const remarks = (policy, probe = []) => {
    const said = [];
    const note = (kind) => (text) => said.push(`${kind}: ${text}`);
    checkSettings({ policy, closed: [], probe }, { warn: note('warn'), error: note('error') });
    return said.join('\n');
  };
  assert.is(remarks([':!25', '192.168.7.0/24', '198.51.100.9:25'], ['198.51.100.7']), '');
  assert.match(remarks([':!25', '0.0.0.0/0']), /^warn: .* opens ports 25/);
  assert.match(remarks([':!0-99', ':!100-65535']), 'error: the policy');
  assert.match(remarks([':!25'], ['10.0.0.1']), 'error: the probe');
  const scattered = Array.from(
    { length: 64 },
    (_, i) =>
      `[2${100 + i}:db8:${i}::${i}]:${Array.from({ length: 12 }, (_, j) => `${j * 5003 + i * 7 + 1}-${j * 5003 + i * 61 + 300}`)}`,
  );
  const lists = scattered.map((rule) => `list policy '${rule}'`).join('\n');
  const file = parseUci(`config plugin exit\nlist allow '*'\n${lists}\n`);
  const [problem] = checkWholeConfig(file, MANIFESTS).problems;
  assert.match(problem.message, 'the policy cannot be announced');
});

test('many keys neither shut a client out of an exit nor push one out', () => {
  const idOf = (n) => ({
    address: `node${n}`,
    publicKey: `key${n}`,
    addressBytes: Uint8Array.of(0xfc, 0, n >> 8, n, 0),
  });
  const clients = new Clients(
    { now: () => 0, options: { allow: ['*', 'key1'], rate_limit: 0 } },
    { sheds: () => false },
  );
  const isIn = (n) => clients.listed.some(({ address }) => address === `node${n}`);
  const flood = (from) => {
    for (let n = from; n < from + 2 * MAX_CLIENTS; n++) clients.admit(idOf(n));
  };
  assert.is(clients.refusalReason(idOf(0)), undefined);
  assert.not.ok(isIn(0), 'asking for the policy takes no place');
  clients.admit(idOf(0));
  flood(1000);
  [1, 2].forEach((n) => clients.admit(idOf(n)));
  assert.ok(isIn(2));
  flood(2000);
  assert.equal([isIn(0), isIn(1), clients.listed.length], [true, true, MAX_CLIENTS]);
});

test.run();
