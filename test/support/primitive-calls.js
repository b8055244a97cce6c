/** Calls an engine's primitives, with hexadecimal in and out. It runs on Node and on QuickJS. */
import { Packet, fromHex, toHex } from '../../core/index.ts';

const NO_KEY = new Uint8Array(32);

function callsOf(crypto) {
  return {
    hasAesHardware: () => crypto.hasAesHardware,
    sha256: (data) => crypto.sha256(data),
    sha512: (data) => crypto.sha512(data),
    hmacSha256: (key, data) => crypto.hmacSha256(key, data),
    publicKey: (secret) => crypto.privateKey(secret).publicKey,
    agree: (secret, other) => crypto.privateKey(secret).agree(other),
    sign: (secret, message) => crypto.privateKey(secret).sign(message),
    verify: (...args) => crypto.verify(...args),
    encrypt: (...args) => crypto.encrypt(...args),
    decrypt: (...args) => crypto.decrypt(...args),
    ...packetCalls(crypto, 'ChaCha', 'chacha20-poly1305'),
    ...packetCalls(crypto, 'Aes', 'aes-256-gcm'),
  };
}

/** The packet begins `offset` bytes into its buffer, since some CPUs mind the alignment. */
function packetCalls(crypto, label, name) {
  const packetAt = (offset, bytes) => {
    const room = new Uint8Array(offset + bytes.length + 16);
    room.set(bytes, offset);
    return new Packet(room, offset, offset + bytes.length);
  };
  return {
    [`seal${label}`](key, counter, plain, offset = 0) {
      const packet = packetAt(offset, plain);
      crypto.packetCipher(name, key, NO_KEY).seal([packet], counter);
      return packet.view();
    },
    [`open${label}`](key, counter, sealed, offset = 0) {
      const [packet, counters] = [packetAt(offset, sealed), [counter]];
      crypto.packetCipher(name, NO_KEY, key).open([packet], counters);
      return counters[0] < 0 ? undefined : packet.view();
    },
  };
}

/** Each call is a name and its arguments. A refusal gives null. */
export function answersTo(crypto, calls) {
  const functions = callsOf(crypto);
  return calls.map(([name, ...args]) => {
    const answer = functions[name](
      ...args.map((arg) => (typeof arg === 'string' ? fromHex(arg) : arg)),
    );
    return answer instanceof Uint8Array ? toHex(answer) : (answer ?? null);
  });
}
