import { Message, NoRetry, type results } from 'azure-iot-common';
import { Client, type DeviceTransport } from 'azure-iot-device';
import { type ConnectorError, toConnectorError } from '../../../helpers/errors';
import type { CloudMessage, Settlement } from '../cloud-message';
import type { LinkHandlers } from './links';
import { callHandler, type LinkSettings } from './settings';
import type { MultiplexedTransport } from './transport';

const NO_RETRY = new NoRetry();

/** The SDK's client of one device, from one attach to the loss of its session. */
export class DeviceClient {
  private readonly client: Client;

  constructor(
    readonly transport: MultiplexedTransport,
    onLost: (error: ConnectorError) => void,
  ) {
    this.client = new Client(transport as unknown as DeviceTransport);
    // The SDK's retries cannot be cancelled, and bypass our rate limiter.
    this.client.setRetryPolicy(NO_RETRY);
    this.client.on('error', (error) => onLost(toConnectorError(error)));
    this.client.on('disconnect', (result: results.Disconnected) =>
      onLost(toConnectorError(result.transportObj)),
    );
  }

  async open(): Promise<void> {
    await this.client.open();
  }

  /**
   * Methods and the twin bypass the SDK's client, which must know each method's name beforehand, refuses a body that
   * is not JSON, and keeps a copy of the whole twin.
   */
  listen(handlers: LinkHandlers, settings: LinkSettings): void {
    this.client.on('message', ({ cloudMessage }: { cloudMessage: CloudMessage }) => {
      void callHandler(settings, () => handlers.onMessage(cloudMessage)).then(() =>
        this.transport.addCredit(1),
      );
    });
    this.transport.methods.listen();
    this.transport.twin?.listen();
  }

  settle(lockToken: string, settlement: Settlement): Promise<boolean> {
    const message = Object.assign(new Message(''), { lockToken });
    return this.client[settlement](message).then(
      () => true,
      () => false,
    );
  }

  async close(): Promise<void> {
    await this.client.close();
  }
}
