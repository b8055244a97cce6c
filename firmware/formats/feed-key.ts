/** What signs a feed: Ed25519 for opkg and P-256 for apk, as two PKCS #8 keys in one PEM file. */
import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  sign,
  type KeyObject,
} from 'node:crypto';
import { p256 } from '@noble/curves/nist';
import { file, type File } from '../tree.ts';

const USIGN_ID_BYTES = 8;
const APK_ID_BYTES = 16;

export interface FeedKey {
  readonly opkg: KeyObject;
  readonly apk: KeyObject;
}

export function generateFeedKey(): string {
  return [generateKeyPairSync('ed25519'), generateKeyPairSync('ec', { namedCurve: 'P-256' })]
    .map(({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' }).toString())
    .join('');
}

/** Undefined unless the text holds both keys. */
export function parseFeedKey(text: string): FeedKey | undefined {
  const blocks = text.match(/-----BEGIN [A-Z ]*PRIVATE KEY-----[^-]*-----END [A-Z ]*-----/g) ?? [];
  try {
    const keys = blocks.map((block) => createPrivateKey(block));
    const opkg = keys.find((key) => key.asymmetricKeyType === 'ed25519');
    const apk = keys.find((key) => key.asymmetricKeyDetails?.namedCurve === 'prime256v1');
    return opkg && apk && { opkg, apk };
  } catch {
    return undefined;
  }
}

/** What a router must be given to trust the feed. */
export function publicKeyFiles(key: FeedKey): File[] {
  return [
    file('weft-feed.pub', usignFile('Weft feed key', key, partOf(key.opkg, 'x'))),
    file('weft-feed.pem', createPublicKey(key.apk).export({ type: 'spki', format: 'pem' })),
  ];
}

export function usignSignature(key: FeedKey, message: Buffer): string {
  return usignFile('signed by the Weft feed key', key, sign(null, message, key.opkg));
}

function usignFile(comment: string, key: FeedKey, payload: Buffer): string {
  const id = createHash('sha256')
    .update(partOf(key.opkg, 'x'))
    .digest()
    .subarray(0, USIGN_ID_BYTES);
  const body = Buffer.concat([Buffer.from('Ed'), id, payload]);
  return `untrusted comment: ${comment}\n${body.toString('base64')}\n`;
}

export function apkKeyId({ apk }: FeedKey): Buffer {
  const point = p256.getPublicKey(partOf(apk, 'd'), false);
  return createHash('sha512').update(point).digest().subarray(0, APK_ID_BYTES);
}

/** Node's own ECDSA is randomised, which would make every build differ; this follows RFC 6979. */
export function apkSignature({ apk }: FeedKey, message: Buffer): Buffer {
  const digest = createHash('sha512').update(message).digest();
  return Buffer.from(p256.sign(digest, partOf(apk, 'd')).toBytes('der'));
}

function partOf(key: KeyObject, name: 'x' | 'd'): Buffer {
  return Buffer.from(key.export({ format: 'jwk' })[name] ?? '', 'base64url');
}
