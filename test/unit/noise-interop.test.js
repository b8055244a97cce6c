/** Weft's handshake against noise-c, an independent implementation, with fresh keys each time. */
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import createNoise from '@richardhopton/noise-c.wasm';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, toHex, utf8 } from '../../core/index.ts';
import { initiate, readInitiation } from '../../core/net/secure/noise.ts';
import { engineCrypto as crypto } from '../../targets/node/crypto/crypto.ts';

const PROTOCOL = 'Noise_IKpsk2_25519_ChaChaPoly_SHA256';
const PAYLOAD_LENGTHS = [0, 1, 64, 1200];
const prologue = utf8('a prologue');
const NO_DATA = new Uint8Array();

const wasmBinary = readFileSync(
  createRequire(import.meta.url).resolve('@richardhopton/noise-c.wasm/src/noise-c.wasm'),
);
const noise = await new Promise((resolve) => createNoise({ wasmBinary }, resolve));
const { NOISE_DH_CURVE25519, NOISE_ROLE_INITIATOR, NOISE_ROLE_RESPONDER } = noise.constants;

const random = (length) => new Uint8Array(randomBytes(length));
const newKey = () => crypto.privateKey(random(32));
const weftSide = () => ({ crypto, prologue, staticKey: newKey() });
const assertSame = (actual, expected) => assert.is(toHex(actual), toHex(expected));

function noiseSide(role, psk, responderKey = null) {
  const [privateKey, publicKey] = noise.CreateKeyPair(NOISE_DH_CURVE25519);
  const handshake = noise.HandshakeState(PROTOCOL, role);
  handshake.Initialize(prologue, privateKey, responderKey, psk);
  return { handshake, publicKey };
}

function assertTransport(handshake, { sendKey, receiveKey, handshakeHash }) {
  assertSame(handshakeHash, handshake.GetHandshakeHash());
  const [sender, receiver] = handshake.Split();
  const cipher = crypto.packetCipher('chacha20-poly1305', sendKey, receiveKey);
  for (let counter = 0; counter < 3; counter++) {
    const plain = random(100);
    const sent = Packet.of(plain);
    cipher.seal([sent], counter);
    assertSame(receiver.DecryptWithAd(NO_DATA, sent.view()), plain);

    const received = Packet.of(sender.EncryptWithAd(NO_DATA, plain));
    cipher.open([received], [counter]);
    assertSame(received.view(), plain);
  }
}

test('Weft initiates, and noise-c responds', () => {
  for (const length of PAYLOAD_LENGTHS) {
    const [weft, psk, question, answer] = [weftSide(), random(32), random(length), random(length)];
    const { handshake, publicKey } = noiseSide(NOISE_ROLE_RESPONDER, psk);

    const initiated = initiate(weft, newKey(), publicKey, question);
    assertSame(handshake.ReadMessage(initiated.message, true), question);
    assertSame(handshake.GetRemotePublicKey(), weft.staticKey.publicKey);

    const response = handshake.WriteMessage(answer);
    assert.is(initiated.readResponse(response, random(32)), undefined, 'another psk must fail');
    const { payload, split } = initiated.readResponse(response, psk);
    assertSame(payload, answer);
    assertTransport(handshake, split);
  }
});

test('noise-c initiates, and Weft responds', () => {
  for (const length of PAYLOAD_LENGTHS) {
    const [weft, psk, question, answer] = [weftSide(), random(32), random(length), random(length)];
    const { handshake, publicKey } = noiseSide(NOISE_ROLE_INITIATOR, psk, weft.staticKey.publicKey);

    const received = readInitiation(weft, handshake.WriteMessage(question));
    assertSame(received.payload, question);
    assertSame(received.initiatorKey, publicKey);

    const { message, split } = received.respond(newKey(), psk, answer);
    assertSame(handshake.ReadMessage(message, true), answer);
    assertTransport(handshake, split);
  }
});

test('noise-c refuses a response that Weft made with another psk', () => {
  const weft = weftSide();
  const { handshake } = noiseSide(NOISE_ROLE_INITIATOR, random(32), weft.staticKey.publicKey);
  const received = readInitiation(weft, handshake.WriteMessage(NO_DATA));
  const { message } = received.respond(newKey(), random(32), NO_DATA);
  assert.throws(() => handshake.ReadMessage(message), /MAC_FAILURE/);
});

test.run();
