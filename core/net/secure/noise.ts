/**
 * Noise_IKpsk2_25519_ChaChaPoly_SHA256, by revision 34 of the Noise Protocol Framework:
 *
 *     <- s
 *     ...
 *     -> e, es, s, ss
 *     <- e, ee, se, psk
 */
import { KEY_BYTES } from '../identity/key-text.ts';
import { TAG_BYTES, type Crypto, type PrivateKey } from '../../platform/platform.ts';
import { NO_BYTES, concat, utf8 } from '../../util/bytes.ts';

const PROTOCOL_NAME = utf8('Noise_IKpsk2_25519_ChaChaPoly_SHA256');
const SEALED_KEY_BYTES = KEY_BYTES + TAG_BYTES;

/** The result of Split(), as one side uses it. */
export interface Split {
  readonly sendKey: Uint8Array;
  readonly receiveKey: Uint8Array;
  readonly handshakeHash: Uint8Array;
}

/** A message was forged or damaged, or held an unusable key. */
class Rejected extends Error {}
// Made once, because anyone can provoke it and a stack trace is expensive.
const REJECTED = new Rejected();

function unlessRejected<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (error === REJECTED) return undefined;
    throw error;
  }
}

/** Section 5.2, with its CipherState inlined. `ck`, `h`, `k` and `n` are Noise's variables. */
class SymmetricState {
  private k = NO_BYTES;
  private n = 0;

  private constructor(
    private readonly crypto: Crypto,
    private ck: Uint8Array,
    private h: Uint8Array,
  ) {}

  static init(crypto: Crypto, prologue: Uint8Array, responderKey: Uint8Array): SymmetricState {
    const h = crypto.sha256(PROTOCOL_NAME);
    const state = new SymmetricState(crypto, h, h);
    state.mixHash(prologue);
    state.mixHash(responderKey);
    return state;
  }

  /** A copy for the next message, which sets a new key before it needs one. */
  fork(): SymmetricState {
    return new SymmetricState(this.crypto, this.ck, this.h);
  }

  /** Section 9.2: with a pre-shared key, ephemeral keys also go into the cipher key. */
  mixEphemeral(publicKey: Uint8Array): void {
    this.mixHash(publicKey);
    this.mixKey(publicKey);
  }

  mixDh(privateKey: PrivateKey, publicKey: Uint8Array): void {
    const secret = privateKey.agree(publicKey);
    if (!secret) throw REJECTED;
    this.mixKey(secret);
  }

  mixKeyAndHash(psk: Uint8Array): void {
    const [ck, tempH, tempK] = this.hkdf(psk, 3);
    this.ck = ck;
    this.mixHash(tempH);
    this.k = tempK;
    this.n = 0;
  }

  encryptAndHash(plaintext: Uint8Array): Uint8Array {
    const ciphertext = this.crypto.encrypt(this.k, this.n++, this.h, plaintext);
    this.mixHash(ciphertext);
    return ciphertext;
  }

  decryptAndHash(ciphertext: Uint8Array): Uint8Array {
    const plaintext = this.crypto.decrypt(this.k, this.n++, this.h, ciphertext);
    if (!plaintext) throw REJECTED;
    this.mixHash(ciphertext);
    return plaintext;
  }

  split(isInitiator: boolean): Split {
    const [first, second] = this.hkdf(NO_BYTES, 2);
    const [sendKey, receiveKey] = isInitiator ? [first, second] : [second, first];
    return { sendKey, receiveKey, handshakeHash: this.h };
  }

  private mixHash(data: Uint8Array): void {
    this.h = this.crypto.sha256(concat(this.h, data));
  }

  private mixKey(inputKeyMaterial: Uint8Array): void {
    [this.ck, this.k] = this.hkdf(inputKeyMaterial, 2);
    this.n = 0;
  }

  /** Section 4.3. */
  private hkdf(inputKeyMaterial: Uint8Array, numOutputs: number): Uint8Array[] {
    const tempKey = this.crypto.hmacSha256(this.ck, inputKeyMaterial);
    const outputs: Uint8Array[] = [];
    for (let i = 1; i <= numOutputs; i++) {
      outputs.push(this.crypto.hmacSha256(tempKey, concat(outputs.at(-1) ?? NO_BYTES, [i])));
    }
    return outputs;
  }
}

export interface NoiseSide {
  readonly crypto: Crypto;
  readonly prologue: Uint8Array;
  readonly staticKey: PrivateKey;
}

export interface InitiatorState {
  readonly message: Uint8Array;
  /** May be called many times: a forged response leaves the state unchanged. */
  readResponse(
    message: Uint8Array,
    psk: Uint8Array,
  ): { payload: Uint8Array; split: Split } | undefined;
}

/** Undefined when the responder's key is unusable. */
export function initiate(
  { crypto, prologue, staticKey }: NoiseSide,
  ephemeral: PrivateKey,
  responderKey: Uint8Array,
  payload: Uint8Array,
): InitiatorState | undefined {
  const state = SymmetricState.init(crypto, prologue, responderKey);

  const readResponse: InitiatorState['readResponse'] = (message, psk) =>
    unlessRejected(() => {
      const next = state.fork();
      const re = message.subarray(0, KEY_BYTES);
      next.mixEphemeral(re);
      next.mixDh(ephemeral, re);
      next.mixDh(staticKey, re);
      next.mixKeyAndHash(psk);
      const answer = next.decryptAndHash(message.subarray(KEY_BYTES));
      return { payload: answer, split: next.split(true) };
    });

  return unlessRejected(() => {
    state.mixEphemeral(ephemeral.publicKey);
    state.mixDh(ephemeral, responderKey);
    const sealedKey = state.encryptAndHash(staticKey.publicKey);
    state.mixDh(staticKey, responderKey);
    const message = concat(ephemeral.publicKey, sealedKey, state.encryptAndHash(payload));
    return { message, readResponse };
  });
}

export interface ResponderState {
  readonly initiatorKey: Uint8Array;
  readonly payload: Uint8Array;
  respond(
    ephemeral: PrivateKey,
    psk: Uint8Array,
    payload: Uint8Array,
  ): { message: Uint8Array; split: Split };
}

/** Undefined unless the message is an authentic initiation for this node. It may be a replay. */
export function readInitiation(
  { crypto, prologue, staticKey }: NoiseSide,
  message: Uint8Array,
): ResponderState | undefined {
  return unlessRejected(() => {
    const state = SymmetricState.init(crypto, prologue, staticKey.publicKey);
    const re = message.subarray(0, KEY_BYTES);
    const payloadStart = KEY_BYTES + SEALED_KEY_BYTES;
    state.mixEphemeral(re);
    state.mixDh(staticKey, re);
    const initiatorKey = state.decryptAndHash(message.subarray(KEY_BYTES, payloadStart));
    state.mixDh(staticKey, initiatorKey);
    const payload = state.decryptAndHash(message.subarray(payloadStart));

    const respond: ResponderState['respond'] = (ephemeral, psk, answer) => {
      state.mixEphemeral(ephemeral.publicKey);
      state.mixDh(ephemeral, re);
      state.mixDh(ephemeral, initiatorKey);
      state.mixKeyAndHash(psk);
      const response = concat(ephemeral.publicKey, state.encryptAndHash(answer));
      return { message: response, split: state.split(false) };
    };
    return { initiatorKey, payload, respond };
  });
}
