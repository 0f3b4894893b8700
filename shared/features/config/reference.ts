import type { SecretRef } from './settings';

/** App Service hands this text to the app when it cannot read the vault. */
export const UNRESOLVED_REFERENCE = /^\s*@Microsoft\.KeyVault\s*\(/i;

interface Reference {
  kind: 'keyvault' | 'env' | 'file' | 'value';
  /** For `value`, the secret itself. */
  name: string;
}

export function referenceOf(text: SecretRef): Reference {
  const [prefix = '', kind] = /^\s*(keyvault|env|file):/i.exec(text) ?? [];
  return {
    kind: (kind?.toLowerCase() ?? 'value') as Reference['kind'],
    name: text.slice(prefix.length).trim(),
  };
}

/** A key of TTS, a connection string, base64, or a long run of letters and digits. */
const LIKE_A_SECRET = /NNSXS\.|[=+;]|(?=[A-Za-z]{0,64}\d)[A-Za-z\d]{16}/;

/** For messages. What stands in place of a name may be the secret itself, pasted there by mistake. */
export function shownNameOf(text: SecretRef): string {
  const { kind, name } = referenceOf(text);
  const isName =
    kind !== 'value' && !LIKE_A_SECRET.test(name) && (kind !== 'env' || /^[A-Z][A-Z\d_]*$/.test(name));
  return isName ? name : '***';
}

export const labelOf = (text: SecretRef): string => {
  const { kind } = referenceOf(text);
  return kind === 'value' ? 'a secret' : `${kind}:${shownNameOf(text)}`;
};
