/** Calls for primitive-calls.js, each with the answer that a standard publishes. */
import { edwardsToMontgomeryPub } from '@noble/curves/ed25519';
import { fromHex, toHex, utf8 } from '../../core/index.ts';
import { initiate } from '../../core/net/secure/noise.ts';
import { readData } from './needs.js';

const text = (words) => toHex(utf8(words));
const zeros = (count) => '00'.repeat(count);

const FIPS_180 = [
  [['sha256', text('abc')], 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad'],
  [
    ['sha256', text('abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq')],
    '248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1',
  ],
  [
    ['sha512', text('abc')],
    'ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a' +
      '2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f',
  ],
];

/** Cases 1, 2 and 6. The last has a key that is longer than a block. */
const RFC_4231 = [
  [
    ['hmacSha256', '0b'.repeat(20), text('Hi There')],
    'b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7',
  ],
  [
    ['hmacSha256', text('Jefe'), text('what do ya want for nothing?')],
    '5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843',
  ],
  [
    [
      'hmacSha256',
      'aa'.repeat(131),
      text('Test Using Larger Than Block-Size Key - Hash Key First'),
    ],
    '60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54',
  ],
];

const ALICE_SECRET = '77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a';
const RFC_7748 = [
  [['publicKey', ALICE_SECRET], '8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a'],
  [
    ['agree', ALICE_SECRET, 'de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f'],
    '4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742',
  ],
  [
    [
      'agree',
      'a546e36bf0527c9d3b16154b82465edd62144c0ac1fc5a18506a2244ba449ac4',
      'e6db6867583030db3594c1a424b15f7c726624ec26b3353b10a903a6d0ab1c4c',
    ],
    'c3da55379de9c6908e94ea4df28d084f32eccf03491c71f754b4075577a28552',
  ],
  [['agree', ALICE_SECRET, zeros(32)], null],
];

/** Tests 1 and 2. Their keys' sign bits are clear, so XEdDSA finds them from the X25519 form. */
const RFC_8032 = [
  [
    'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a',
    '',
    'e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155' +
      '5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b',
  ],
  [
    '3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c',
    '72',
    '92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da' +
      '085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00',
  ],
].flatMap(([edwards, message, signature]) => {
  const key = toHex(edwardsToMontgomeryPub(edwards));
  return [
    [['verify', key, message, signature], true],
    [['verify', key, `${message}00`, signature], false],
  ];
});

export const VECTORS = [...FIPS_180, ...RFC_4231, ...RFC_7748, ...RFC_8032];

/** Cases 13 and 14 of McGrew and Viega's specification of GCM. */
export const AES_VECTORS = [
  ['', '530f8afbc74536b9a963b4f1c4cb738b'],
  [zeros(16), 'cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919'],
].flatMap(([plain, sealed]) => [
  [['sealAes', zeros(32), 0, plain], sealed],
  [['openAes', zeros(32), 0, sealed], plain],
]);

/**
 * ChaCha20-Poly1305, by the published vector of Weft's handshake: no vector of RFC 8439 has a nonce
 * that Noise can make. The vector lists no keys, so `crypto` replays the handshake to learn them.
 */
export function noiseVectors(crypto) {
  const vector = readData('noise-vectors.json').vectors.find(
    ({ protocol_name }) => protocol_name === 'Noise_IKpsk2_25519_ChaChaPoly_SHA256',
  );
  const [first, second, ...transport] = vector.messages;
  const key = (name) => crypto.privateKey(fromHex(vector[name]));
  const side = { crypto, prologue: fromHex(vector.init_prologue), staticKey: key('init_static') };
  const sent = initiate(
    side,
    key('init_ephemeral'),
    fromHex(vector.init_remote_static),
    fromHex(first.payload),
  );
  const { split } = sent.readResponse(fromHex(second.ciphertext), fromHex(vector.init_psks[0]));
  const keys = [split.sendKey, split.receiveKey].map((one) => toHex(one));
  return transport.flatMap(({ payload, ciphertext }, i) => {
    const [key, counter] = [keys[i % 2], i >> 1];
    return [
      [['encrypt', key, counter, '', payload], ciphertext],
      [['sealChaCha', key, counter, payload], ciphertext],
      [['openChaCha', key, counter, ciphertext], payload],
    ];
  });
}
