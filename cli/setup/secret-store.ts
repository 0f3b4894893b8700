import { labelOf, referenceOf } from '../../shared/features/config/reference';
import type { Secrets } from '../../shared/features/config/secrets';
import type { SecretRef } from '../../shared/features/config/settings';
import { ConnectorError, hasCode, messageOf } from '../../shared/helpers/errors';
import type { Vault } from '../../shared/systems/azure/key-vault';

interface Parts {
  vault: Vault;
  secrets: Secrets;
}

/** The vault as this run sees it: with the run's own writes, even those that a dry run only pretends. */
export class SecretStore {
  private readonly known = new Map<string, string | undefined>();

  constructor(
    private readonly parts: Parts,
    private readonly dryRun: boolean,
  ) {}

  /** `undefined` for a secret that the vault lacks. Any other kind of reference has to resolve. */
  async find(reference: SecretRef): Promise<string | undefined> {
    const { kind, name } = referenceOf(reference);
    if (kind !== 'keyvault') return this.outsideVault(reference);
    const key = name.toLowerCase();
    if (!this.known.has(key)) this.known.set(key, (await this.parts.vault.get(name))?.trim() || undefined);
    return this.known.get(key);
  }

  async get(reference: SecretRef): Promise<string> {
    const value = await this.find(reference);
    if (value === undefined)
      throw new ConnectorError('secret_unavailable', `${labelOf(reference)} does not exist`, {
        retryable: false,
      });
    return value;
  }

  refresh(reference: SecretRef): Promise<string> {
    return this.get(reference);
  }

  async store(reference: SecretRef, value: string): Promise<void> {
    const { name } = referenceOf(reference);
    if (!this.dryRun) await this.parts.vault.set(name, value);
    this.known.set(name.toLowerCase(), value);
  }

  private async outsideVault(reference: SecretRef): Promise<string> {
    try {
      return await this.parts.secrets.get(reference);
    } catch (error) {
      if (!hasCode(error, 'secret_unavailable')) throw error;
      const where =
        referenceOf(reference).kind === 'env' ? 'set it here and as an app setting' : 'save that file';
      const message = `${messageOf(error)}. setup writes to Key Vault only: ${where}, or use keyvault:NAME`;
      throw new ConnectorError('secret_unavailable', message, { retryable: false });
    }
  }
}

export const inVault = (reference: SecretRef): boolean => referenceOf(reference).kind === 'keyvault';
