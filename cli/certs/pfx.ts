import { createHash, createPrivateKey } from 'node:crypto';
import { OctetString } from 'asn1js';
import * as pkijs from 'pkijs';
import { chainOf, type Credential } from './issue';

const SHROUDED_KEY_BAG = '1.2.840.113549.1.12.10.1.2';
const CERT_BAG = '1.2.840.113549.1.12.10.1.3';
const LOCAL_KEY_ID = '1.2.840.113549.1.9.21';

/** PKCS #12 with AES-256 and SHA-256, which OpenSSL 3 opens without its legacy provider. */
export async function toPfx({ cert, key }: Credential, password: string): Promise<Buffer> {
  const encryptedKey = createPrivateKey(key).export({
    type: 'pkcs8',
    format: 'der',
    cipher: 'aes-256-cbc',
    passphrase: password,
  });
  // Windows and Java pair a key with its certificate by this attribute.
  const keyId = new OctetString({ valueHex: createHash('sha256').update(cert).digest() });
  const paired = { bagAttributes: [new pkijs.Attribute({ type: LOCAL_KEY_ID, values: [keyId] })] };
  const keyBag = new pkijs.SafeBag({
    bagId: SHROUDED_KEY_BAG,
    bagValue: pkijs.PKCS8ShroudedKeyBag.fromBER(new Uint8Array(encryptedKey)),
    ...paired,
  });
  const certBags = chainOf(cert).map(
    ({ rawData }, index) =>
      new pkijs.SafeBag({
        bagId: CERT_BAG,
        bagValue: new pkijs.CertBag({ parsedValue: pkijs.Certificate.fromBER(rawData) }),
        ...(index === 0 && paired),
      }),
  );
  const safeContents = [certBags, [keyBag]].map((safeBags) => ({
    privacyMode: 0,
    value: new pkijs.SafeContents({ safeBags }),
  }));
  const authenticatedSafe = new pkijs.AuthenticatedSafe({ parsedValue: { safeContents } });
  await authenticatedSafe.makeInternalValues({ safeContents: [{}, {}] });
  const pfx = new pkijs.PFX({ parsedValue: { integrityMode: 0, authenticatedSafe } });
  await pfx.makeInternalValues({
    password: new TextEncoder().encode(password).buffer,
    iterations: 2048,
    pbkdf2HashAlgorithm: { name: 'SHA-256' },
    hmacHashAlgorithm: 'SHA-256',
  });
  return Buffer.from(pfx.toSchema().toBER());
}
