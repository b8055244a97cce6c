import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet } from '../../core/index.ts';
import { decapsulateEcn, encapsulateEcn } from '../../core/net/mesh/ecn.ts';
import { noise, onesComplementSum, tcpPacket } from '../support/device-packets.js';

const [NOT_ECT, ECT_1, ECT_0, CE] = [0, 1, 2, 3];
const DROP = undefined;
const DSCP = 0xb8;

/** RFC 6040, figure 4: a row for each inner field, and a column for each outer one, in this order. */
const FIELDS = [NOT_ECT, ECT_0, ECT_1, CE];
const DECAPSULATED = [
  [NOT_ECT, NOT_ECT, NOT_ECT, DROP],
  [ECT_0, ECT_0, ECT_1, CE],
  [ECT_1, ECT_1, ECT_1, CE],
  [CE, CE, CE, CE],
];

const ipWith = (version, ecn, id) => tcpPacket({ version, id, tos: DSCP | ecn, payload: noise(9) });

/** What is left of an IP packet that came under this outer field. */
function decapsulated(ip, outer) {
  const packet = Packet.of(ip);
  packet.ecn = outer;
  return decapsulateEcn(packet) ? Buffer.from(packet.view()) : DROP;
}

for (const version of [4, 6]) {
  test(`IPv${version}: the outer field is a copy of the inner one`, () => {
    for (const inner of FIELDS) {
      const packet = Packet.of(ipWith(version, inner));
      encapsulateEcn(packet);
      assert.is(packet.ecn, inner);
    }
  });

  test(`IPv${version}: the two fields merge as in RFC 6040, and nothing else changes`, () => {
    for (const [row, inner] of FIELDS.entries()) {
      for (const [column, outer] of FIELDS.entries()) {
        const merged = DECAPSULATED[row][column];
        const expected = merged === DROP ? DROP : ipWith(version, merged);
        assert.equal(decapsulated(ipWith(version, inner), outer), expected, `${inner} in ${outer}`);
      }
    }
  });
}

test('a right IPv4 checksum stays right, whatever its value, and a wrong one stays wrong', () => {
  const isRight = (ip) => onesComplementSum(ip.subarray(0, 20)) === 0xffff;
  const checksumAtIdZero = ipWith(4, ECT_0, 0).readUInt16BE(10);
  for (let id = checksumAtIdZero - 3; id <= checksumAtIdZero + 3; id++) {
    const ip = ipWith(4, ECT_0, id);
    for (const outer of [ECT_1, CE]) assert.ok(isRight(decapsulated(ip, outer)), `id ${id}`);
    ip[11] ^= 0x10;
    assert.not(isRight(decapsulated(ip, CE)));
  }
});

test('what is no IP packet has no field, and is left alone', () => {
  const others = [Buffer.alloc(40, 0x33), ipWith(4, ECT_0).subarray(0, 19)];
  for (const other of [...others, ipWith(6, ECT_0).subarray(0, 39)]) {
    const packet = Packet.of(other);
    packet.ecn = CE;
    encapsulateEcn(packet);
    assert.is(packet.ecn, NOT_ECT);
    assert.equal(decapsulated(other, CE), other);
  }
});

test.run();
