import { createPrivateKey, KeyObject, webcrypto } from 'node:crypto';

const rsa = (modulusLength: number): webcrypto.RsaHashedKeyGenParams => ({
  name: 'RSASSA-PKCS1-v1_5',
  hash: 'SHA-256',
  publicExponent: new Uint8Array([1, 0, 1]),
  modulusLength,
});

const ALGORITHMS = {
  'ec-p256': { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  'ec-p384': { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-384' },
  'rsa-2048': rsa(2048),
  'rsa-3072': rsa(3072),
  'rsa-4096': rsa(4096),
};

export type KeyType = keyof typeof ALGORITHMS;
export const KEY_TYPES = Object.keys(ALGORITHMS) as KeyType[];

export interface Signer {
  signingKey: webcrypto.CryptoKey;
  signingAlgorithm: (typeof ALGORITHMS)[KeyType];
}

export async function generateKey(type: KeyType): Promise<{ publicKey: webcrypto.CryptoKey; pem: string }> {
  const pair = await webcrypto.subtle.generateKey(ALGORITHMS[type], true, ['sign', 'verify']);
  const pem = KeyObject.from(pair.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { publicKey: pair.publicKey, pem };
}

/** Takes any unencrypted PEM key, so that a CA made with OpenSSL can issue too. */
export async function signerOf(pem: string): Promise<Signer> {
  const key = createPrivateKey(pem);
  const signingAlgorithm = ALGORITHMS[signingTypeOf(key)];
  const der = key.export({ type: 'pkcs8', format: 'der' });
  const signingKey = await webcrypto.subtle.importKey('pkcs8', der, signingAlgorithm, false, ['sign']);
  return { signingKey, signingAlgorithm };
}

function signingTypeOf(key: KeyObject): KeyType {
  // The length of an RSA key plays no part in the choice of signature.
  if (key.asymmetricKeyType === 'rsa') return 'rsa-2048';
  const curve = key.asymmetricKeyDetails?.namedCurve;
  if (curve === 'prime256v1') return 'ec-p256';
  if (curve === 'secp384r1') return 'ec-p384';
  throw new Error("The issuer's key must be RSA, or EC on P-256 or P-384.");
}
