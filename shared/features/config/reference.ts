import type { SecretRef } from './settings';

/** App Service hands this text to the app when it cannot read the vault. */
export const UNRESOLVED_REFERENCE = /^\s*@Microsoft\.KeyVault\s*\(/i;

export interface Reference {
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
