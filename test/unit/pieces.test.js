import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet } from '../../core/index.ts';
import { PieceAssembler } from '../../core/net/secure/pieces.ts';
import { bytes } from '../compat/version-1-peer.js';
import { piecesOf } from '../compat/version-2-peer.js';
import { noise } from '../support/device-packets.js';

const MAX_ASSEMBLIES = 8;
/** A unit's header, the longest IP packet and a tag. */
const MAX_BODY_BYTES = 4 + 0xffff + 16;

const frameOf = (counter, length = 250) =>
  bytes('04 00000007 000000', [counter], noise(length, counter));

function newAssembler() {
  const state = { drops: 0 };
  const assembler = new PieceAssembler(() => state.drops++);
  /** Gives the frames that these pieces complete. */
  const add = (peer, pieces) =>
    pieces.flatMap((piece) => {
      const frame = assembler.add(peer, Packet.of(piece));
      return frame ? [bytes(frame.view())] : [];
    });
  return { assembler, add, state };
}

test('a peer has one unit under way, and its next one ends that', () => {
  const { add, state } = newAssembler();
  const peer = {};
  const [first, second] = [1, 2].map((counter) => piecesOf(frameOf(counter), 100));
  const mixed = [first[0], second[0], first[1], second[1], first[2], second[2]];
  assert.equal(add(peer, mixed), [frameOf(2)]);
  assert.is(state.drops, 1);
});

test('pieces count only in order, and only once', () => {
  const { add } = newAssembler();
  const peer = {};
  const [a, b, c] = piecesOf(frameOf(1), 100);
  assert.equal(add(peer, [b, c, a, c, b, b]), []);
  assert.equal(add(peer, [c, c]), [frameOf(1)]);
});

test('of too many peers, the one that began first loses its unit', () => {
  const { add, state } = newAssembler();
  const units = Array.from({ length: MAX_ASSEMBLIES + 1 }, (_, counter) => {
    return { frame: frameOf(counter), pieces: piecesOf(frameOf(counter), 100) };
  });
  for (const unit of units) add(unit, unit.pieces.slice(0, 1));
  assert.is(state.drops, 1);
  assert.equal(
    units.flatMap((unit) => add(unit, unit.pieces.slice(1))),
    units.slice(1).map(({ frame }) => frame),
  );
});

test('a unit may hold the longest IP packet, and not a byte more', () => {
  const { add } = newAssembler();
  const longest = frameOf(1, MAX_BODY_BYTES);
  assert.equal(add({}, piecesOf(longest, 1400)), [longest]);
  assert.equal(add({}, piecesOf(frameOf(2, MAX_BODY_BYTES + 1), 1400)), []);
});

test('a forgotten peer loses its unit', () => {
  const { assembler, add } = newAssembler();
  const peer = {};
  const [first, ...rest] = piecesOf(frameOf(1), 100);
  add(peer, [first]);
  assembler.forget(peer);
  assert.equal(add(peer, rest), []);
});

test('a congestion mark on any piece marks the unit, and not the next one', () => {
  const { assembler } = newAssembler();
  const peer = {};
  const ecnOfUnit = (marks) => {
    const pieces = piecesOf(frameOf(1), 100).map((piece) => Packet.of(piece));
    pieces.forEach((piece, i) => (piece.ecn = marks[i]));
    return pieces.map((piece) => assembler.add(peer, piece)).at(-1).ecn;
  };
  const marks = [
    [3, 2, 2],
    [2, 3, 2],
    [2, 2, 3],
    [2, 2, 2],
  ];
  assert.equal(marks.map(ecnOfUnit), [3, 3, 3, 2]);
});

test.run();
