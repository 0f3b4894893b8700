import { type Reason, reasonOf } from '../errors';
import type { Duty, DutyState } from '../listen/listener';
import type { Log } from '../log';
import { type MqttClient, type MqttClientOptions, type MqttSubscription, startMqttClient } from './client';

/** One application's subscriptions on one server, for as long as this instance holds the lease. */
export class Subscriber implements Duty {
  private readonly client?: MqttClient;
  private readonly setUpProblem?: Reason;

  /** A mistake in one application's topics shows in its state, and stops no other duty. */
  constructor(
    private readonly label: { name: string; application: string },
    options: MqttClientOptions,
    subscriptionsOf: () => MqttSubscription[],
    log: Log,
  ) {
    try {
      const subscriptions = subscriptionsOf().map(({ handle, ...rest }): MqttSubscription => ({
        ...rest,
        handle: async (message) => {
          if (!message.retained) return handle(message);
          log.warn('retained_ignored', { ...label, topic: message.topic.slice(0, 200) });
        },
      }));
      this.client = startMqttClient({ ...options, subscriptions });
    } catch (error) {
      this.setUpProblem = reasonOf(error);
      log.error('mqtt_not_subscribed', { ...label, ...this.setUpProblem });
    }
  }

  state(): DutyState {
    const state = this.client?.state;
    const problem = state && 'error' in state ? state.error : this.setUpProblem;
    return { ...this.label, up: state?.status === 'connected' ? 1 : 0, total: 1, problem };
  }

  async stop(): Promise<void> {
    await this.client?.stop();
  }
}
