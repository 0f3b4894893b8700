import { ConnectorError } from '../../helpers/errors';
import { hubNameOf, plainHostOf, sameHub } from '../../systems/azure/hub-names';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import { deviceKey, type DeviceRef } from './record';

export interface Claim extends DeviceRef {
  /** An ID scope, or a hub. */
  scope: string;
  azureId: string;
}

/** DPS ignores letter case, so two ids that differ only in that are one. */
const keyOf = ({ azureId, scope }: Claim): Key => [azureId.toLowerCase(), scope.toLowerCase()];

/** Which device owns each Azure identity, so that two never share one. */
export class Identities {
  private readonly claims: Table<Claim>;

  constructor(account: Account) {
    this.claims = new Table(account.table(TABLES.identities), { keyOf });
  }

  /** `evict` is asked about another owner, and says whether that one has given the identity up. */
  async claim(wanted: Claim, evict: (owner: Claim) => Promise<boolean>): Promise<void> {
    const claim = { ...wanted, scope: await this.storedNameOf(wanted) };
    if (await this.claims.insert(claim)) return;
    const held = await this.claims.get(keyOf(claim));
    if (held && deviceKey(held.value) === deviceKey(claim)) return;
    if (held && !(await evict(held.value))) {
      throw new ConnectorError(
        'identity_collision',
        `${deviceKey(claim)} and ${deviceKey(held.value)} would both be the Azure device ${claim.azureId}; ` +
          'set deviceId to "{application}.{device}" for one of the applications',
      );
    }
    if (held && (await this.claims.replace(claim, held.etag))) return;
    throw new ConnectorError('storage_contended', `${claim.azureId} is changing hands`);
  }

  /** One claim for each ID scope and hub that has a device of this id. */
  async ownersOf(azureId: string): Promise<Claim[]> {
    return (await this.claims.all({ partition: azureId.toLowerCase() })).map(({ value }) => value);
  }

  /** The identity may have been claimed under another of its hub's names. */
  private async storedNameOf({ scope, azureId }: Claim): Promise<string> {
    const claims = hubNameOf(scope) ? await this.ownersOf(azureId) : [];
    return claims.find((claim) => sameHub(scope, claim.scope))?.scope ?? plainHostOf(scope);
  }
}
