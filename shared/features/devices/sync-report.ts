import type { Reason } from '../../helpers/errors';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { Table } from '../../systems/storage/table';

const PARTITION = 'sync';

/** What one pass did for one application. */
export interface SyncReport {
  application: string;
  startedAtMs: number;
  endedAtMs: number;
  /** When the last comparison of every device with the registry began. 0 when the pass knows of none. */
  fullPassAtMs?: number;
  /** Devices in the TTS registry, and those of them that are served. */
  listed: number;
  enabled: number;
  provisioned: number;
  removed: number;
  failed: number;
  /** Left for the next pass. */
  pending: number;
  /** Devices seen for the first time, or back after a removal. */
  added?: number;
  /** Clean-ups in Azure that were finished, and identities that were enabled again. */
  cleanedUp?: number;
  restored?: number;
  /** Removals that `sync.maxRemovedPercent` held back. */
  held?: number;
  /** The first few attributes that could not be read, and were passed over. */
  warnings?: (Reason & { device?: string })[];
  /** The first few problems. A problem without a device concerns the whole application. */
  problems: (Reason & { device?: string })[];
}

export const blankReport = (application: string, nowMs: number): Required<SyncReport> => ({
  application,
  startedAtMs: nowMs,
  endedAtMs: nowMs,
  fullPassAtMs: 0,
  listed: 0,
  enabled: 0,
  added: 0,
  provisioned: 0,
  removed: 0,
  cleanedUp: 0,
  restored: 0,
  held: 0,
  failed: 0,
  pending: 0,
  problems: [],
  warnings: [],
});

/** The report of the last pass of each application. */
export class SyncReports {
  private readonly table: Table<SyncReport>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.state), {
      keyOf: ({ application }) => [PARTITION, application],
    });
  }

  write(report: SyncReport): Promise<void> {
    return this.table.put(report);
  }

  async all(): Promise<SyncReport[]> {
    return (await this.table.all({ partition: PARTITION })).map(({ value }) => value);
  }
}
