import type { DeviceRecord } from '../record';
import type { Pass } from './pass';
import type { Batch } from './records';

/** The identities of one application's devices, during one pass. */
export interface IdentitySync {
  /** What decides the devices' identities and is kept in a secret. A change of it starts a full sync. */
  settings(): Promise<unknown[]>;
  /** Whether `onRemoved` would still have to be applied, if the device left. */
  awaitsOnRemoved(record: DeviceRecord): boolean;
  /** The record of a device that has left, with the clean-up that is due. */
  retired(record: DeviceRecord): DeviceRecord;
  /** Whether `apply` may have something to do for the device. */
  hasWork(record: DeviceRecord, isServed: boolean): boolean;
  /** Called as the pass starts. Other applications' clean-ups wait for this batch, since a device may have moved. */
  expect(firstBatch: Promise<Batch | undefined>): void;
  /** Restores, cleans up and provisions identities. It reports what fails. */
  apply(batch: Batch): Promise<void>;
}

/** Gives each application of a destination its `IdentitySync`, during one run of the sync. */
export type IdentitySyncs = (pass: Pass) => IdentitySync;
