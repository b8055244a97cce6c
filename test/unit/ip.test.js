import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  onesComplementSum,
  Packet,
  Prefix,
  concat,
  formatIp,
  parseIp,
  readUint,
  uintBytes,
} from '../../core/index.ts';
import { nft } from '../../plugins/common/ip/nft.ts';
import {
  ICMP_OF,
  IcmpErrors,
  icmpErrorFor,
  ipHeader,
  pseudoHeader,
} from '../../plugins/common/ip/icmp.ts';
import {
  IpProtocol,
  destinationOf,
  familyOf,
  sourceOf,
  transportOf,
} from '../../plugins/common/ip/header.ts';
import { ExitPolicy } from '../../plugins/common/ip/exit-protocol.ts';
import { AddressMap } from '../../plugins/dns/address-map.ts';
import { translate } from '../../plugins/dns/translate.ts';

const SEEDED = { seed: 7, numRuns: 500 };
const [CLIENT, SERVER] = ['192.168.1.2', '2001:db8::7'].map(parseIp);

function newMap(pool = '198.19.0.0/16', clock = { now: () => 0 }) {
  return new AddressMap(clock, Prefix.parse(pool), Prefix.parse('fd00:64::/96'));
}

function packetOf(source, destination, protocol, data) {
  const header = { source, destination, protocol, payloadBytes: data.length };
  const at = { [IpProtocol.Tcp]: 16, [IpProtocol.Udp]: 6, [IpProtocol.Icmp]: 2 }[protocol];
  const payload = concat(data).fill(0, at, at + 2);
  if (protocol === IpProtocol.Icmp) payload[0] = 8;
  payload.set(
    uintBytes(~onesComplementSum(pseudoHeader(header), payload) & 0xffff || 0xffff, 2),
    at,
  );
  return Packet.of(ipHeader(header), payload);
}

function hasGoodChecksum(packet) {
  const { protocol, offset } = transportOf(packet);
  const payload = packet.view(offset);
  const header = {
    source: sourceOf(packet),
    destination: destinationOf(packet),
    protocol,
    payloadBytes: payload.length,
  };
  return onesComplementSum(pseudoHeader(header), payload) === 0xffff;
}

test('a network is read strictly, and its mistakes are named', () => {
  assert.is(Prefix.parse('2001:DB8:0::/32').text, '2001:db8::/32');
  assert.is(formatIp(Prefix.parse('10.64.0.0/10').lastAddress), '10.127.255.255');
  assert.throws(() => Prefix.parse('192.168.1.1/24'), /the network is 192.168.1.0\/24/);
  assert.throws(() => Prefix.parse('10.0.0.0/33'), /only 32 bits/);
  for (const text of ['', '10/8', '10.0.0.0/', '10.0.0.0/8 }', 'fe80::1%lan', '0x7f.0.0.1']) {
    assert.throws(() => Prefix.parse(text), /not an IP address/, text);
  }
});

test('a policy opens a private network only by a rule that lies within it', () => {
  const policy = new ExitPolicy({
    policy: [':!25', '192.168.7.0/24:631', '192.0.0.0/2'],
    closed: ['203.0.113.0/24'],
  });
  const permits = (host, port) => policy.permits(parseIp(host), port);
  assert.ok(permits('8.8.8.8', 53) && permits('2001:db8::1', 0) && permits('192.168.7.9', 631));
  assert.not.ok(permits('8.8.8.8', 25) || permits('192.168.7.9', 22));
  const closed =
    '127.0.0.1 10.1.1.1 192.168.1.1 169.254.169.254 203.0.113.5 255.255.255.255 ::1 ::ffff:a00:1 fe80::1 fd00::1 fc00::1';
  for (const host of closed.split(' ')) assert.not.ok(permits(host, 80), host);
});

test('sets for nftables have no elements that overlap', () => {
  const networks = ['10.1.0.0/16', '10.0.0.0/8', '10.0.0.0/8', '::1'].map(Prefix.parse);
  assert.equal(nft.addresses('saddr', networks), [
    'ip saddr { 10.0.0.0/8 }',
    'ip6 saddr { ::1/128 }',
  ]);
  assert.is(
    nft.ports([
      [80, 80],
      [22, 22],
      [70, 90],
      [90, 95],
    ]),
    'th dport { 22, 70-95 }',
  );
});

test('a translated packet has a good checksum, and so has the error that quotes it', () => {
  const protocols = fc.constantFrom(IpProtocol.Tcp, IpProtocol.Udp, IpProtocol.Icmp);
  const property = fc.property(
    protocols,
    fc.uint8Array({ minLength: 20, maxLength: 200 }),
    (protocol, data) => {
      const map = newMap();
      const standIn = map.standInFor(SERVER);
      const sent = packetOf(CLIENT, standIn, protocol, data);
      const six = translate(sent, map);
      assert.equal([formatIp(sourceOf(six)), destinationOf(six)], ['fd00:64::c0a8:102', SERVER]);
      assert.ok(hasGoodChecksum(six));

      const tooBig = icmpErrorFor(six, parseIp('2001:db8::ff'), {
        ...IcmpErrors.tooBig,
        parameter: 1300,
      });
      const four = translate(tooBig, map);
      assert.ok(hasGoodChecksum(four));
      assert.equal(
        [sourceOf(four), destinationOf(four), transportOf(four).protocol],
        [standIn, CLIENT, ICMP_OF[4]],
      );
      assert.equal([four.at(20), four.at(21), readUint(four.view(), 26, 2)], [3, 4, 1280]);
      assert.equal(four.view(28), sent.view());
    },
  );
  fc.assert(property, SEEDED);
});

test('a damaged packet is translated or dropped, and nothing throws', () => {
  const map = newMap();
  const six = translate(
    packetOf(CLIENT, map.standInFor(SERVER), IpProtocol.Udp, new Uint8Array(20)),
    map,
  );
  const errorSix = icmpErrorFor(six, SERVER, IcmpErrors.noPort);
  const backwards = packetOf(map.standInFor(SERVER), CLIENT, IpProtocol.Udp, new Uint8Array(20));
  const samples = [errorSix, icmpErrorFor(backwards, CLIENT, IcmpErrors.noPort)];
  assert.ok(samples.every((sample) => translate(sample, map)));
  const changes = fc.array(fc.tuple(fc.nat(110), fc.nat(255)), { maxLength: 4 });
  const property = fc.property(
    fc.constantFrom(...samples),
    changes,
    fc.nat(200),
    (sample, all, length) => {
      const bytes = sample.view().slice(0, length);
      for (const [at, value] of all) bytes[at] = value;
      const packet = Packet.of(bytes);
      const result = familyOf(packet) && translate(packet, map);
      return !result || familyOf(result) === 10 - familyOf(packet);
    },
  );
  fc.assert(property, { ...SEEDED, numRuns: 5000 });
});

test('a full pool refuses new hosts, until others have long been idle', () => {
  let now = 0;
  const map = newMap('198.19.0.0/28', { now: () => now });
  const host = (i) => parseIp(`2001:db8::${i}`);
  const given = Array.from({ length: 14 }, (_, i) => map.standInFor(host(i)));
  assert.is(new Set(given.map(formatIp)).size, 14);
  assert.is(map.standInFor(host(99)), undefined);
  now = 500_000;
  assert.equal(map.hostBehind(given[3]), host(3));
  now = 700_000;
  assert.ok(map.standInFor(host(99)));
  assert.equal(map.hostBehind(given[3]), host(3));
});

test.run();
