import { ed25519, edwardsToMontgomeryPriv, x25519 } from '@noble/curves/ed25519';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  NodeId,
  Packet,
  formatAddress,
  fromHex,
  identityOf,
  parseAddress,
  parsePublicKey,
  toHex,
  utf8,
} from '../../core/index.ts';
import { initiate, readInitiation } from '../../core/net/secure/noise.ts';
import { ReplayWindow, WINDOW } from '../../core/net/secure/replay-window.ts';
import { engineCrypto as crypto } from '../../targets/node/crypto/crypto.ts';
import { needingData, readData } from '../support/needs.js';

const key = (hex) => crypto.privateKey(fromHex(hex));
const bytes32 = fc.uint8Array({ minLength: 32, maxLength: 32 });

needingData(test)('Noise reproduces the published vector, transport messages included', () => {
  const vector = readData('noise-vectors.json').vectors.find(
    ({ protocol_name }) => protocol_name === 'Noise_IKpsk2_25519_ChaChaPoly_SHA256',
  );
  const [first, second, ...transport] = vector.messages;
  const psk = fromHex(vector.init_psks[0]);
  const side = (role) => ({
    crypto,
    prologue: fromHex(vector[`${role}_prologue`]),
    staticKey: key(vector[`${role}_static`]),
  });

  const sent = initiate(
    side('init'),
    key(vector.init_ephemeral),
    fromHex(vector.init_remote_static),
    fromHex(first.payload),
  );
  assert.is(toHex(sent.message), first.ciphertext);
  const received = readInitiation(side('resp'), sent.message);
  assert.is(toHex(received.payload), first.payload);
  const response = received.respond(key(vector.resp_ephemeral), psk, fromHex(second.payload));
  assert.is(toHex(response.message), second.ciphertext);

  assert.is(
    sent.readResponse(response.message, new Uint8Array(32)),
    undefined,
    'a wrong psk fails',
  );
  const answer = sent.readResponse(response.message, psk);
  assert.is(toHex(answer.payload), second.payload);
  assert.is(toHex(answer.split.handshakeHash), vector.handshake_hash);

  const ciphers = [answer.split, response.split].map(({ sendKey, receiveKey }) =>
    crypto.packetCipher('chacha20-poly1305', sendKey, receiveKey),
  );
  transport.forEach(({ payload, ciphertext }, i) => {
    const packet = Packet.of(fromHex(payload));
    ciphers[i % 2].seal([packet], i >> 1);
    assert.is(toHex(packet.view()), ciphertext);
    ciphers[1 - (i % 2)].open([packet], [i >> 1]);
    assert.is(toHex(packet.view()), payload);
  });
});

test('a handshake message with any byte changed, or cut anywhere, is rejected', () => {
  const side = (digit) => ({ crypto, prologue: utf8('test'), staticKey: key(digit.repeat(64)) });
  const { message } = initiate(
    side('1'),
    key('3'.repeat(64)),
    side('2').staticKey.publicKey,
    utf8('hi'),
  );
  assert.ok(readInitiation(side('2'), message));
  for (let i = 0; i < message.length; i++) {
    assert.not(
      readInitiation(
        side('2'),
        message.map((byte, at) => (at === i ? byte ^ 1 : byte)),
      ),
    );
    assert.not(readInitiation(side('2'), message.subarray(0, i)));
  }
});

test('a key of low order gives no handshake', () => {
  const own = key('1'.repeat(64));
  assert.is(
    initiate({ crypto, prologue: utf8(''), staticKey: own }, own, new Uint8Array(32), utf8('')),
    undefined,
  );
});

needingData(test)('keys and addresses are those of cjdns', () => {
  const { triples, pairs, invalid } = readData('cjdns-keys.json');
  const canonical = (address) => formatAddress(parseAddress(address));
  for (const { privateKey, publicKey, address } of triples) {
    const { id } = identityOf(crypto, fromHex(privateKey));
    assert.equal([id.publicKey, id.address], [publicKey, canonical(address)]);
  }
  for (const { publicKey, address } of pairs) {
    assert.is(
      NodeId.fromKey(crypto, parsePublicKey(publicKey.toUpperCase())).address,
      canonical(address),
    );
  }
  for (const { privateKey } of invalid) {
    assert.throws(() => identityOf(crypto, fromHex(privateKey)), /fc00/);
  }
});

test('addresses are written as RFC 5952 says', () => {
  const cases = {
    'FC00:0:0:1:0:0:0:0001': 'fc00:0:0:1::1',
    'fc00:0:0:1:1:0:0:1': 'fc00::1:1:0:0:1',
    'fc00:0:1:1:1:1:1:01': 'fc00:0:1:1:1:1:1:1',
  };
  for (const [given, canonical] of Object.entries(cases)) {
    assert.is(formatAddress(parseAddress(given)), canonical);
  }
});

test('a public key with a digit outside the alphabet or the range is refused', () => {
  assert.throws(() => parsePublicKey(`a${'0'.repeat(51)}.k`), /wrong digit/);
  assert.throws(() => parsePublicKey(`${'0'.repeat(51)}z.k`), /wrong digit/);
  assert.throws(() => parsePublicKey('0'.repeat(64)), /52 digits/);
});

test('XEdDSA signatures are Ed25519 signatures under the converted key', () => {
  const property = fc.property(bytes32, fc.uint8Array(), (seed, message) => {
    const secret = edwardsToMontgomeryPriv(seed);
    const edwardsKey = ed25519.getPublicKey(seed);
    edwardsKey[31] &= 127;
    const privateKey = crypto.privateKey(secret);
    const signature = privateKey.sign(message);

    assert.equal(privateKey.publicKey, x25519.getPublicKey(secret));
    assert.ok(ed25519.verify(signature, message, edwardsKey));
    assert.ok(crypto.verify(privateKey.publicKey, message, signature));
    assert.not(crypto.verify(privateKey.publicKey, Uint8Array.of(...message, 0), signature));
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('verifying nonsense gives false, never an error', () => {
  const keys = fc.oneof(bytes32, fc.uint8Array(), fc.constant(fromHex(`ec${'ff'.repeat(30)}7f`)));
  const signatures = fc.uint8Array({ minLength: 63, maxLength: 65 });
  const property = fc.property(
    keys,
    signatures,
    (publicKey, signature) => !crypto.verify(publicKey, utf8('m'), signature),
  );
  fc.assert(property, { seed: 2 });
});

test('the replay window agrees with a set of all counters', () => {
  const steps = fc.array(
    fc.oneof(fc.integer({ min: -40, max: 40 }), fc.integer({ min: -2100, max: 5000 })),
    { size: 'large' },
  );
  const property = fc.property(steps, (offsets) => {
    const window = new ReplayWindow();
    const seen = new Set();
    let newest = 0;
    for (const offset of offsets) {
      const counter = Math.max(0, newest + offset);
      const isFresh = !seen.has(counter) && newest - counter <= WINDOW;
      assert.is(window.accept(counter), isFresh);
      seen.add(counter);
      newest = Math.max(newest, counter);
    }
  });
  fc.assert(property, { seed: 3 });
});

test.run();
