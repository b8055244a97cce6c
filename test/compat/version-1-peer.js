/**
 * A peer that speaks version 1 as docs/protocol.md lays it down. Of Weft it uses only Noise, which
 * has the specification's vectors to hold it. It must not change when Weft does.
 */
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { initiate } from '../../core/net/secure/noise.ts';
import { engineCrypto as crypto } from '../../targets/node/crypto/crypto.ts';

/** Strings are hexadecimal. */
export const bytes = (...parts) =>
  Buffer.concat(
    parts.map((part) =>
      typeof part === 'string' ? Buffer.from(part.replaceAll(' ', ''), 'hex') : Buffer.from(part),
    ),
  );
/** As CBOR, where it is under 24 bytes. */
export const text = (word) => bytes([0x60 + word.length], Buffer.from(word));

const hmac = (key, data) => createHmac('sha256', key).update(data).digest();
const INDEX = '00000007';
const SEALING = { authTagLength: 16 };

/** One handshake and its keys, for a link or a session. */
export class Version1Keys {
  constructor(layer, secret, theirKey, password) {
    const root = password && hmac(theirKey, password);
    const token = root && bytes(text('token'), '50', hmac(root, 'weft token').subarray(0, 16));
    const hello = bytes(
      root ? 'a5' : 'a4',
      ...[text('version'), '01', text('oldest'), '01', text('index'), '07', text('aes'), 'f4'],
      token ?? [],
    );
    const prologue = Buffer.from(`weft ${layer}`);
    const side = { crypto, prologue, staticKey: crypto.privateKey(secret) };
    this.noise = initiate(side, crypto.privateKey(randomBytes(32)), theirKey, hello);
    this.psk = root ? hmac(root, 'weft psk') : Buffer.alloc(32);
    const body = bytes('01', INDEX, this.noise.message);
    const mac = hmac(bytes(Buffer.from('weft mac'), theirKey), body).subarray(0, 16);
    this.initiation = bytes(body, mac, Buffer.alloc(16));
    this.counter = 0;
  }

  /** `readCbor` turns the payload into an object, which is returned. */
  readResponse(frame, readCbor) {
    if (!bytes(frame.subarray(0, 5)).equals(bytes('02', INDEX))) throw new Error('no response');
    const { payload, split } = this.noise.readResponse(frame.subarray(5), this.psk);
    this.split = split;
    return (this.welcome = readCbor(payload));
  }

  seal(plain) {
    const header = Buffer.alloc(9, 4);
    header.writeUInt32BE(this.welcome.index, 1);
    header.writeUInt32BE(this.counter, 5);
    const nonce = nonceOf(this.counter++);
    const cipher = createCipheriv('chacha20-poly1305', this.split.sendKey, nonce, SEALING);
    return bytes(header, cipher.update(plain), cipher.final(), cipher.getAuthTag());
  }

  open(frame) {
    if (!bytes(frame.subarray(0, 5)).equals(bytes('04', INDEX))) throw new Error('no data');
    const nonce = nonceOf(bytes(frame).readUInt32BE(5));
    const cipher = createDecipheriv('chacha20-poly1305', this.split.receiveKey, nonce, SEALING);
    cipher.setAuthTag(frame.subarray(-16));
    return bytes(cipher.update(frame.subarray(9, -16)), cipher.final());
  }
}

function nonceOf(counter) {
  const nonce = Buffer.alloc(12);
  nonce.writeUInt32LE(counter, 4);
  return nonce;
}
