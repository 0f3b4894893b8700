import { type Reason, reasonOf } from '../../helpers/errors';
import { MqttClient, type MqttSubscription } from '../../systems/mqtt/client';
import type { Base } from '../base';
import type { TaskState } from '../listen/heartbeats';
import type { ListenerTask } from '../listen/listener';
import { clientOptionsOf, type MqttServer } from './login';

/** One application's subscriptions on one server, for as long as this instance holds the lease. */
export class Subscriber implements ListenerTask {
  private readonly label: { name: string; application: string };
  private readonly client?: MqttClient;
  private readonly setUpProblem?: Reason;

  /** A mistake in one application's topics shows in its state, and stops no other task. */
  constructor(
    parts: Base,
    server: MqttServer,
    { persistent }: { persistent: boolean },
    subscriptionsOf: () => MqttSubscription[],
  ) {
    const { log } = parts;
    const label = (this.label = { name: `mqtt-${server.peer}`, application: server.application });
    try {
      const subscriptions = subscriptionsOf().map(({ handle, ...rest }): MqttSubscription => ({
        ...rest,
        handle: async (message) => {
          if (!message.retained) return handle(message);
          log.warn('retained_ignored', { ...label, topic: message.topic.slice(0, 200) });
        },
      }));
      this.client = new MqttClient({ ...clientOptionsOf(parts, server, persistent), subscriptions });
    } catch (error) {
      this.setUpProblem = reasonOf(error);
      log.error('mqtt_not_subscribed', { ...label, ...this.setUpProblem });
    }
  }

  state(): TaskState {
    const state = this.client?.state;
    const problem = state && 'error' in state ? state.error : this.setUpProblem;
    return { ...this.label, up: state?.status === 'connected' ? 1 : 0, total: 1, problem };
  }

  async stop(): Promise<void> {
    await this.client?.stop();
  }
}
