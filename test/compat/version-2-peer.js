/**
 * A peer that speaks version 2 as docs/protocol.md lays it down. Of Weft it uses only Noise, which
 * has the specification's vectors to hold it. It must not change when Weft does.
 */
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { initiate } from '../../core/net/secure/noise.ts';
import { engineCrypto as crypto } from '../../targets/node/crypto/crypto.ts';
import { bytes, text } from './version-1-peer.js';

const INDEX = '00000007';
const SEALING = { authTagLength: 16 };
const HEADER_ONLY = 0x80;

const hmac = (key, data) => createHmac('sha256', key).update(data).digest();

/** A CBOR map of flags, and of numbers under 24. */
function cborMap(fields) {
  const entries = Object.entries(fields).map(([name, value]) =>
    bytes(text(name), [typeof value === 'boolean' ? 0xf4 + value : value]),
  );
  return bytes([0xa0 + entries.length], ...entries);
}

/** One handshake and its keys, for a session or for a link that needs no password. */
export class Version2Keys {
  /** `offer` adds fields to the hello, or replaces them. */
  constructor(layer, secret, theirKey, offer = {}, ephemeral = randomBytes(32)) {
    this.hello = { version: 2, oldest: 1, index: 7, aes: false, ...offer };
    const prologue = Buffer.from(`weft ${layer}`);
    const side = { crypto, prologue, staticKey: crypto.privateKey(secret) };
    this.noise = initiate(side, crypto.privateKey(ephemeral), theirKey, cborMap(this.hello));
    const body = bytes('01', INDEX, this.noise.message);
    const mac = hmac(bytes(Buffer.from('weft mac'), theirKey), body).subarray(0, 16);
    this.initiation = bytes(body, mac, Buffer.alloc(16));
    this.counter = 0;
  }

  /** `readCbor` turns the payload into an object, which is returned. */
  readResponse(frame, readCbor) {
    if (!bytes(frame.subarray(0, 5)).equals(bytes('02', INDEX))) throw new Error('no response');
    const { payload, split } = this.noise.readResponse(frame.subarray(5), Buffer.alloc(32));
    this.split = split;
    this.welcome = readCbor(payload);
    this.cipherName = this.hello.aes && this.welcome.aes ? 'aes-256-gcm' : 'chacha20-poly1305';
    return this.welcome;
  }

  /** With `headerBytes`, the frame is header-only. */
  seal(plain, { headerBytes, counter = this.counter++ } = {}) {
    const header = Buffer.alloc(9, headerBytes === undefined ? 4 : HEADER_ONLY + headerBytes);
    header.writeUInt32BE(this.welcome.index, 1);
    header.writeUInt32BE(counter, 5);
    const nonce = nonceOf(counter, this.cipherName);
    const cipher = createCipheriv(this.cipherName, this.split.sendKey, nonce, SEALING);
    const end = headerBytes ?? plain.length;
    const sealed = bytes(cipher.update(plain.subarray(0, end)), cipher.final());
    return bytes(header, sealed, plain.subarray(end), cipher.getAuthTag());
  }

  open(frame) {
    const isData = frame[0] === 4 || frame[0] > HEADER_ONLY;
    if (!isData || !bytes(frame.subarray(1, 5)).equals(bytes(INDEX))) throw new Error('no data');
    const nonce = nonceOf(bytes(frame).readUInt32BE(5), this.cipherName);
    const cipher = createDecipheriv(this.cipherName, this.split.receiveKey, nonce, SEALING);
    cipher.setAuthTag(frame.subarray(-16));
    const end = frame[0] === 4 ? -16 : 9 + frame[0] - HEADER_ONLY;
    return bytes(cipher.update(frame.subarray(9, end)), cipher.final(), frame.subarray(end, -16));
  }
}

/** The plaintext of a unit. */
export function unitOf(protocol, segmentBytes, ip) {
  return bytes('0c', [segmentBytes >> 8, segmentBytes & 0xff, protocol], ip);
}

/** Cuts a data frame into pieces that each hold `room` bytes of it. */
export function piecesOf(frame, room) {
  const body = frame.subarray(9);
  const count = Math.ceil(body.length / room);
  return Array.from({ length: count }, (_, number) => {
    const part = body.subarray(number * room, (number + 1) * room);
    return bytes('07', frame.subarray(1, 9), [number, count], part);
  });
}

function nonceOf(counter, cipherName) {
  const nonce = Buffer.alloc(12);
  if (cipherName === 'aes-256-gcm') nonce.writeUInt32BE(counter, 8);
  else nonce.writeUInt32LE(counter, 4);
  return nonce;
}
