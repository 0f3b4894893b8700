import { randomUUID } from 'node:crypto';
import type { ContainerClient } from '@azure/storage-blob';
import { type Resource, statusOf, unless } from './account';

/** A blob lease. Each call gives false when someone else holds it, and throws when Storage cannot say. */
export class Lease {
  private readonly id = randomUUID();

  constructor(
    private readonly container: Resource<ContainerClient>,
    private readonly name: string,
    readonly seconds: number,
  ) {}

  acquire(): Promise<boolean> {
    return this.container(async (client, options) => {
      const blob = client.getBlockBlobClient(this.name);
      const acquire = (): Promise<unknown> =>
        unless([409], blob.getBlobLeaseClient(this.id).acquireLease(this.seconds, options));
      try {
        return (await acquire()) !== undefined;
      } catch (error) {
        if (statusOf(error) !== 404) throw error;
        await unless([409, 412], blob.upload('', 0, { ...options, conditions: { ifNoneMatch: '*' } }));
        return (await acquire()) !== undefined;
      }
    });
  }

  renew(): Promise<boolean> {
    return this.call('renewLease');
  }

  release(): Promise<boolean> {
    return this.call('releaseLease');
  }

  private call(operation: 'renewLease' | 'releaseLease'): Promise<boolean> {
    return this.container(async (client, options) => {
      const lease = client.getBlobClient(this.name).getBlobLeaseClient(this.id);
      return (await unless([404, 409, 412], lease[operation](options))) !== undefined;
    });
  }
}
