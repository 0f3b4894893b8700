import { type BlobLeaseClient, BlobServiceClient, type ContainerClient } from '@azure/storage-blob';
import type { AppFunction } from './core-api';
import { singletonOf } from './host-json';
import { STORAGE_DEATH_CODE } from './protocol';
import type { Runtime } from './runtime';

const RENEW_MS = 5000;
/** Counted from the last renewal, which makes it 23 to 27 s from the outage's start. */
const DEATH_MS = 27_500;
const HELD_ELSEWHERE = 409;

const inTime = (): { abortSignal: AbortSignal } => ({ abortSignal: AbortSignal.timeout(RENEW_MS) });
const statusOf = (error: unknown): number | undefined => (error as { statusCode?: number }).statusCode;

/** The host's singleton lock: of all instances, only its holder runs a timer. */
export class ListenerLock {
  private readonly container: ContainerClient;
  private readonly blobName: string;
  private readonly lease: BlobLeaseClient;
  private renewing?: NodeJS.Timeout;
  private death?: NodeJS.Timeout;

  constructor(
    private readonly runtime: Runtime,
    private readonly target: AppFunction,
    connectionString: string,
  ) {
    const service = BlobServiceClient.fromConnectionString(connectionString, {
      retryOptions: { maxTries: 1 },
    });
    this.container = service.getContainerClient('azure-webjobs-hosts');
    this.blobName = `locks/local/Host.Functions.${target.name}.Listener`;
    this.lease = this.container.getBlobClient(this.blobName).getBlobLeaseClient();
  }

  /** False when the host stops first. A standby asks again only after its polling interval. */
  async acquire(): Promise<boolean> {
    const { pollingMs } = singletonOf(this.runtime.hostJson);
    for (;;) {
      const refusal = await this.take().then(
        () => undefined,
        (error: unknown) => statusOf(error) ?? 0,
      );
      if (refusal === undefined) break;
      if (!(await this.runtime.pause(refusal === HELD_ELSEWHERE ? pollingMs : RENEW_MS))) return false;
    }
    this.death = setTimeout(() => this.die(), DEATH_MS);
    this.renewing = setInterval(() => {
      this.lease.renewLease(inTime()).then(
        () => this.death?.refresh(),
        () => undefined,
      );
    }, RENEW_MS);
    return true;
  }

  async release(): Promise<void> {
    clearInterval(this.renewing);
    clearTimeout(this.death);
    this.death = undefined;
    await this.lease.releaseLease(inTime()).catch(() => undefined);
  }

  private async take(): Promise<void> {
    await this.container.createIfNotExists(inTime());
    const blob = this.container.getBlockBlobClient(this.blobName);
    if (!(await blob.exists(inTime()))) await blob.upload('', 0, inTime());
    await this.lease.acquireLease(singletonOf(this.runtime.hostJson).lockMs / 1000, inTime());
  }

  private die(): void {
    const message = 'The singleton lock could not be renewed. The host is ending.';
    this.runtime.end(this.target, message, STORAGE_DEATH_CODE);
  }
}
