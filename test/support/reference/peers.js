/** Scripted nodes with real keys. They open what the node sends, and tell the rig what it was. */
import { Packet, identityOf } from '../../../core/index.ts';
import { Reassembly, fragment } from '../../../core/net/link/fragments.ts';
import { Kind } from '../../../core/net/link/kinds.ts';
import { Frame, HEADER_ONLY } from '../../../core/net/secure/frames.ts';
import { PieceAssembler } from '../../../core/net/secure/pieces.ts';
import { segmentsOf } from '../../../core/net/secure/units.ts';
import { engineCrypto } from '../../../targets/node/crypto/crypto.ts';
import { bytes } from '../../compat/version-1-peer.js';
import { Version2Keys } from '../../compat/version-2-peer.js';
import { anyCbor } from '../town.js';

const FIRST_OUT_OF_BAND = 2 ** 30;
const LEAST_UNSEALED_BYTES = 128;
const SEAL_BYTES = 25;

export const labelOf = (port) => (port < 0x80 ? [port] : [0x80 | (port >> 8), port & 0xff]);

export function switchHeader({ behind = [], ahead = [], hops = behind.length, ...rest }) {
  const { kind = Kind.Switched, mark = '12345678' } = rest;
  const [passed, left] = [behind.flatMap(labelOf), ahead.flatMap(labelOf)];
  return bytes([kind, passed.length + left.length, passed.length, hops], mark, passed, left);
}

/** How much a header-only frame would seal of this plaintext, if it may be one at all. */
export function headerBytesOf(plain) {
  const start = 8 + plain[1];
  const length = start + { [Frame.Data]: 9, [Frame.Piece]: 11 }[plain[start]];
  return plain[0] === Kind.Switched && length < HEADER_ONLY ? length : undefined;
}

function packetOf(plain, ecn) {
  return Object.assign(Packet.of(plain), { ecn });
}

/** The far end of a link or of a session. */
class Peer {
  constructor(rig, name, secret, layer, offer) {
    this.rig = rig;
    this.name = name;
    this.id = identityOf(engineCrypto, secret).id;
    this.newKeys = () =>
      new Version2Keys(layer, secret, rig.node.id.key, offer, rig.random.bytes(32));
    this.prefix = layer === 'link' ? [Kind.Direct] : [];
    this.pieces = new PieceAssembler(() => rig.faults.push(`${name} got part of a unit`));
  }

  /** Also for a rekeying. The node takes the keys into use with the first frame under them. */
  async shakeHands() {
    // The first query under new keys passes the forwarder by, and finds only what it has reported.
    await this.rig.collectReports();
    this.nextKeys = this.newKeys();
    this.send([this.nextKeys.initiation]);
    await this.rig.settle();
    this.confirmKeys();
    await this.rig.settle();
  }

  /** A data frame for the node itself. */
  frameOf(protocol, payload, options) {
    return this.keys.seal(bytes(this.prefix, [protocol], payload), options);
  }

  onFrame(frame, ecn, header) {
    if (frame[0] === Frame.Response) {
      this.keys = this.nextKeys;
      this.keys.readResponse(frame, anyCbor);
      this.nonces = new Set();
    } else if (frame[0] === Frame.Piece) {
      this.onPiece(frame, ecn, header);
    } else if (frame[0] === Frame.UnknownKeys) {
      this.rig.record(`${this.name}, unknown keys`, frame);
    } else {
      this.onData(frame, ecn, header);
    }
  }

  /** A unit is recorded as the segments that the TypeScript receiver makes of it. */
  onPiece(piece, ecn, header) {
    const frame = this.pieces.add(this, packetOf(piece, ecn));
    if (!frame) return;
    const unit = packetOf(this.open(bytes(frame.view())), frame.ecn);
    for (const segment of segmentsOf(unit, this.prefix)) {
      this.record(bytes(segment.view()), segment.ecn, header);
    }
  }

  open(frame) {
    const nonce = frame.readUInt32BE(5);
    if (this.nonces.has(nonce)) this.rig.faults.push(`${this.name} saw nonce ${nonce} twice`);
    this.nonces.add(nonce);
    return this.keys.open(frame);
  }

  record(plain, ecn, header = []) {
    this.rig.record(`${this.name}, ECN ${ecn}`, bytes(header, plain));
  }
}

export class Neighbour extends Peer {
  /** Its path loses frames that are longer than `mtu`. */
  constructor(rig, name, secret, wire, { mtu = Infinity, ...offer }) {
    super(rig, name, secret, 'link', offer);
    this.wire = wire;
    this.mtu = mtu;
    this.farNodes = [];
    this.nextOutOfBand = FIRST_OUT_OF_BAND;
    this.fragments = new Reassembly(rig.clock, () => rig.faults.push(`${name} lost a fragment`));
  }

  get port() {
    return this.rig.node.links.to(this.id.address).port;
  }

  send(frames, ecn) {
    this.wire.send(frames, ecn);
  }

  /** Seals plaintexts as a real neighbour would, and sends them. */
  carry(plaintexts, ecn) {
    const seal = (plain) => this.keys.seal(plain, { headerBytes: this.agreedHeaderBytes(plain) });
    this.send(plaintexts.map(seal), ecn);
  }

  /** The plaintexts in which this one would cross the link. */
  inFragments(plain, id) {
    if (plain.length + SEAL_BYTES <= this.mtu) return [plain];
    return fragment(Packet.of(plain), id, this.mtu).map((part) => bytes(part.view()));
  }

  receive() {
    for (const { frame, ecn } of this.wire.receive()) {
      if (frame.length <= this.mtu) this.onFrame(frame, ecn);
      else if (!isOutOfBand(frame)) this.rig.faults.push(`${this.name} got a frame over its MTU`);
    }
  }

  confirmKeys() {
    this.sendOutOfBand(bytes([Kind.Probe], '00 abcd'));
  }

  agreedHeaderBytes(plain) {
    const headerBytes = headerBytesOf(plain);
    const isAgreed = this.keys.hello.headers && this.keys.welcome.headers;
    return isAgreed && plain.length - headerBytes >= LEAST_UNSEALED_BYTES ? headerBytes : undefined;
  }

  onData(frame, ecn) {
    const plain = this.open(frame);
    if (isOutOfBand(frame)) return this.onSignal(plain);
    const headerBytes = this.agreedHeaderBytes(plain);
    if (frame[0] !== (headerBytes ? HEADER_ONLY + headerBytes : Frame.Data)) {
      this.rig.faults.push(`${this.name} got type ${frame[0]} for ${plain.toString('hex', 0, 30)}`);
    }
    if (plain[0] !== Kind.Fragment) return this.onPlaintext(plain, ecn);
    const whole = this.fragments.add(this, packetOf(plain, ecn));
    if (whole) this.onPlaintext(bytes(whole.view()), whole.ecn);
  }

  onPlaintext(plain, ecn) {
    const header = plain.subarray(0, 8 + plain[1]);
    const isFromNode = [Kind.Switched, Kind.Urgent].includes(plain[0]) && plain[3] === 0;
    const far = isFromNode && this.farNodes.find(({ labels }) => labels.equals(header.subarray(8)));
    if (far) far.onFrame(plain.subarray(header.length), ecn, header);
    else this.record(plain, ecn);
  }

  /** Probes depend on timing, so they are answered and not recorded. */
  onSignal(plain) {
    const size = plain.length + SEAL_BYTES;
    if (plain[0] === Kind.Probe) {
      this.sendOutOfBand(bytes([Kind.Answer], 'fc', plain.subarray(2)));
    } else if (plain[0] === Kind.SizeProbe) {
      this.sendOutOfBand(bytes([Kind.SizeAnswer, plain[1], size >> 8, size & 0xff]));
    }
  }

  sendOutOfBand(plain) {
    this.send([this.keys.seal(plain, { counter: this.nextOutOfBand++ })]);
  }
}

/** A node that lies beyond a neighbour, by these ports. */
export class FarNode extends Peer {
  constructor(rig, name, secret, neighbour, ports, offer) {
    super(rig, name, secret, 'session', offer);
    this.neighbour = neighbour;
    this.ports = ports;
    this.labels = bytes(ports.flatMap(labelOf));
    this.header = switchHeader({ behind: ports.toReversed() });
    neighbour.farNodes.push(this);
  }

  send(frames, ecn) {
    const plaintexts = frames.map((frame) => bytes(this.header, frame));
    this.neighbour.carry(plaintexts, ecn);
  }

  /** The node answers with its count of the session's packets. */
  askForCount() {
    this.send([this.frameOf(0, '01 00000000 00000000')]);
  }

  confirmKeys() {
    this.askForCount();
  }

  onData(frame, ecn, header) {
    this.record(this.open(frame), ecn, header);
  }
}

function isOutOfBand(frame) {
  return frame[0] === Frame.Data && frame.readUInt32BE(5) >= FIRST_OUT_OF_BAND;
}
