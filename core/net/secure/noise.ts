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

/** The outcome of a handshake, for one side. */
export interface Split {
  readonly sendKey: Uint8Array;
  readonly receiveKey: Uint8Array;
  readonly handshakeHash: Uint8Array;
}

/** A message was forged or damaged, or held an unusable key. */
class Rejected extends Error {}
// Made once: strangers can provoke it, and a stack trace is dear.
const REJECTED = new Rejected();

function unlessRejected<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (error === REJECTED) return undefined;
    throw error;
  }
}

/** Section 5.2. */
class SymmetricState {
  private key = NO_BYTES;
  private nonce = 0;

  private constructor(
    private readonly crypto: Crypto,
    private chainingKey: Uint8Array,
    private hash: Uint8Array,
  ) {}

  static start(crypto: Crypto, prologue: Uint8Array, responderKey: Uint8Array): SymmetricState {
    const hash = crypto.sha256(PROTOCOL_NAME);
    const state = new SymmetricState(crypto, hash, hash);
    state.mixHash(prologue);
    state.mixHash(responderKey);
    return state;
  }

  /** A copy for the next message, which sets a new key before it needs one. */
  fork(): SymmetricState {
    return new SymmetricState(this.crypto, this.chainingKey, this.hash);
  }

  /** Section 9.2: with a pre-shared key, ephemeral keys also go into the cipher key. */
  mixEphemeral(publicKey: Uint8Array): void {
    this.mixHash(publicKey);
    this.mixKey(publicKey);
  }

  mixAgreement(privateKey: PrivateKey, publicKey: Uint8Array): void {
    const secret = privateKey.agree(publicKey);
    if (!secret) throw REJECTED;
    this.mixKey(secret);
  }

  mixPreSharedKey(psk: Uint8Array): void {
    const [chainingKey, hashInput, key] = this.hkdf(psk, 3);
    this.chainingKey = chainingKey;
    this.mixHash(hashInput);
    this.key = key;
    this.nonce = 0;
  }

  encryptAndHash(plain: Uint8Array): Uint8Array {
    const sealed = this.crypto.encrypt(this.key, this.nonce++, this.hash, plain);
    this.mixHash(sealed);
    return sealed;
  }

  decryptAndHash(sealed: Uint8Array): Uint8Array {
    const plain = this.crypto.decrypt(this.key, this.nonce++, this.hash, sealed);
    if (!plain) throw REJECTED;
    this.mixHash(sealed);
    return plain;
  }

  split(isInitiator: boolean): Split {
    const [first, second] = this.hkdf(NO_BYTES, 2);
    const [sendKey, receiveKey] = isInitiator ? [first, second] : [second, first];
    return { sendKey, receiveKey, handshakeHash: this.hash };
  }

  private mixHash(data: Uint8Array): void {
    this.hash = this.crypto.sha256(concat(this.hash, data));
  }

  private mixKey(material: Uint8Array): void {
    [this.chainingKey, this.key] = this.hkdf(material, 2);
    this.nonce = 0;
  }

  /** Section 4.3. */
  private hkdf(material: Uint8Array, count: number): Uint8Array[] {
    const key = this.crypto.hmacSha256(this.chainingKey, material);
    const outputs: Uint8Array[] = [];
    for (let i = 1; i <= count; i++) {
      outputs.push(this.crypto.hmacSha256(key, concat(outputs.at(-1) ?? NO_BYTES, [i])));
    }
    return outputs;
  }
}

export interface NoiseSide {
  readonly crypto: Crypto;
  readonly prologue: Uint8Array;
  readonly staticKey: PrivateKey;
}

export interface Initiated {
  readonly message: Uint8Array;
  /** May be tried many times: a false response spoils nothing. */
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
): Initiated | undefined {
  const state = SymmetricState.start(crypto, prologue, responderKey);

  const readResponse: Initiated['readResponse'] = (message, psk) =>
    unlessRejected(() => {
      const next = state.fork();
      const remoteEphemeral = message.subarray(0, KEY_BYTES);
      next.mixEphemeral(remoteEphemeral);
      next.mixAgreement(ephemeral, remoteEphemeral);
      next.mixAgreement(staticKey, remoteEphemeral);
      next.mixPreSharedKey(psk);
      const answer = next.decryptAndHash(message.subarray(KEY_BYTES));
      return { payload: answer, split: next.split(true) };
    });

  return unlessRejected(() => {
    state.mixEphemeral(ephemeral.publicKey);
    state.mixAgreement(ephemeral, responderKey);
    const sealedKey = state.encryptAndHash(staticKey.publicKey);
    state.mixAgreement(staticKey, responderKey);
    const message = concat(ephemeral.publicKey, sealedKey, state.encryptAndHash(payload));
    return { message, readResponse };
  });
}

export interface Received {
  readonly initiatorKey: Uint8Array;
  readonly payload: Uint8Array;
  respond(
    ephemeral: PrivateKey,
    psk: Uint8Array,
    payload: Uint8Array,
  ): { message: Uint8Array; split: Split };
}

/** Undefined unless the message is a true initiation for this node. It may be a replay. */
export function readInitiation(
  { crypto, prologue, staticKey }: NoiseSide,
  message: Uint8Array,
): Received | undefined {
  return unlessRejected(() => {
    const state = SymmetricState.start(crypto, prologue, staticKey.publicKey);
    const remoteEphemeral = message.subarray(0, KEY_BYTES);
    const payloadStart = KEY_BYTES + SEALED_KEY_BYTES;
    state.mixEphemeral(remoteEphemeral);
    state.mixAgreement(staticKey, remoteEphemeral);
    const initiatorKey = state.decryptAndHash(message.subarray(KEY_BYTES, payloadStart));
    state.mixAgreement(staticKey, initiatorKey);
    const payload = state.decryptAndHash(message.subarray(payloadStart));

    const respond: Received['respond'] = (ephemeral, psk, answer) => {
      state.mixEphemeral(ephemeral.publicKey);
      state.mixAgreement(ephemeral, remoteEphemeral);
      state.mixAgreement(ephemeral, initiatorKey);
      state.mixPreSharedKey(psk);
      const response = concat(ephemeral.publicKey, state.encryptAndHash(answer));
      return { message: response, split: state.split(false) };
    };
    return { initiatorKey, payload, respond };
  });
}
