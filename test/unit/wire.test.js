import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as v from 'valibot';
import { Packet, fromHex } from '../../core/index.ts';
import { switchHeaderLength } from '../../core/net/link/kinds.ts';
import * as labels from '../../core/net/mesh/labels.ts';
import { decode, encode, field } from '../../core/util/cbor.ts';
import { formatInvitation, parseInvitation } from '../../tools/weft/commands/invitation.ts';

const port = fc.oneof(
  fc.integer({ min: 0, max: 127 }),
  fc.integer({ min: 128, max: labels.MAX_PORT }),
);

test('labels lead forward and build the way back, whatever their sizes', () => {
  const hops = fc.array(fc.record({ out: port, in: port }), {
    minLength: 1,
    maxLength: labels.MAX_HOPS,
    size: 'max',
  });
  const property = fc.property(hops, (path) => {
    const header = labels.encodeHeader(
      5,
      path.map((hop) => hop.out),
      0,
    );
    const packet = Packet.of(header, [1, 2, 3]);
    for (let i = 1; i < path.length; i++) {
      assert.is(labels.nextPort(packet), path[i].out);
      assert.not(labels.isLooping(packet, i));
      labels.advance(packet, path[i - 1].in, i);
    }
    assert.is(labels.nextPort(packet), labels.ARRIVED);
    assert.equal(labels.returnPorts(packet, path.at(-1).in), path.map((hop) => hop.in).reverse());
    assert.equal([...packet.view(switchHeaderLength(packet))], [1, 2, 3]);
  });
  fc.assert(property, { seed: 1 });
});

test('a path that circles is stopped within three rounds of its circle', () => {
  for (let lead = 0; lead < 4; lead++) {
    for (let circle = 3; circle < 20; circle++) {
      const packet = Packet.of(labels.encodeHeader(5, Array(labels.MAX_HOPS).fill(1), 0));
      const markAt = (hop) => (hop < lead ? 100 + hop : 1 + ((hop - lead) % circle));
      let hop = 0;
      while (!labels.isLooping(packet, markAt(hop))) labels.advance(packet, 2, markAt(hop++));
      assert.ok(hop <= lead + 3 * circle, `circle of ${circle} took ${hop} hops`);
    }
  }
});

test('CBOR keeps known fields, ignores others, and is the plain kind', () => {
  const schema = v.object({ a: field.uint(9), b: field.bytes(2) });
  assert.equal(encode({ a: 1, b: Uint8Array.of(2, 3) }), fromHex('a2616101616242' + '0203'));
  const decoded = decode(schema, encode({ later: [1.5, null], a: 1, b: Uint8Array.of(2, 3) }));
  assert.equal(decoded, { a: 1, b: Uint8Array.of(2, 3) });
  assert.is(decode(schema, encode({ a: 10, b: Uint8Array.of(2, 3) })), undefined);
});

test('CBOR that would cost more than its size is refused', () => {
  const hostile = {
    'a huge array': '9affffffff',
    'a huge string': '7b00000fffffffffff',
    'a regular expression': 'd81b8266526567457870612e',
    'deep nesting': `${'81'.repeat(5000)}00`,
    'no stated length': '9f00ff',
    'trailing bytes': '0000',
  };
  for (const [what, hex] of Object.entries(hostile)) {
    assert.is(decode(v.unknown(), fromHex(hex)), undefined, what);
  }
});

test('a CBOR map cannot set a prototype', () => {
  const decoded = decode(v.unknown(), fromHex('a1695f5f70726f746f5f5fa1616101'));
  assert.is(Object.getPrototypeOf(decoded), Object.prototype);
});

const invitation = { key: new Uint8Array(32).fill(7), secret: new Uint8Array(12).fill(9) };

test('an invitation reads back, also when folded, and the usual one fits a line', () => {
  const addresses = ['udp://192.0.2.1:7441', 'udp://[2001:db8::1]:1', 'udp://router.example:65535'];
  const line = formatInvitation({ ...invitation, addresses });
  assert.equal(parseInvitation(` ${line.slice(0, 50)}\r\n${line.slice(50)}\n`), {
    ...invitation,
    addresses,
  });
  assert.ok(formatInvitation({ ...invitation, addresses: addresses.slice(0, 1) }).length <= 80);
});

test('an invitation that is cut or mistyped is refused', () => {
  const line = formatInvitation({ ...invitation, addresses: ['udp://192.0.2.1:7441'] });
  for (let i = 6; i < line.length; i++) {
    assert.throws(() => parseInvitation(line.slice(0, i)), /damaged/);
    assert.throws(
      () => parseInvitation(line.slice(0, i) + (line[i] === 'A' ? 'B' : 'A') + line.slice(i + 1)),
      /damaged/,
    );
  }
  assert.throws(() => parseInvitation('weft2:abc'), /newer/);
});

test.run();
