import type { Base } from '../../features/base';
import type { Application } from '../../features/config/settings';
import type { Publisher } from '../../features/mqtt-connections/publisher';
import { reasonOf } from '../../helpers/errors';
import { MINUTE_MS } from '../../helpers/time';
import { fillTopic } from '../../systems/mqtt/topic';
import { TtsApi } from '../../systems/tts/api';
import { TtsDownlinks } from '../../systems/tts/downlinks';
import type { TtsDownlink } from '../../systems/tts/message';
import type {
  Formatter,
  Listing,
  Network,
  Operation,
  PushResult,
  RadioState,
} from '../../systems/tts/network';
import { ttsTemplateOf } from './mqtt';

/** Pushes over MQTT. MQTT cannot show a queue or a formatter, so REST does, where it can be reached. */
export class TtsMqttDownlinks implements Network {
  readonly reportsEvents = true;
  readonly answersPushes = false;
  private readonly rest: TtsDownlinks;
  private restPausedUntilMs = 0;
  private restHasWorked = false;

  constructor(
    private readonly parts: Base,
    private readonly application: Application,
    private readonly publisher: Publisher,
  ) {
    this.rest = new TtsDownlinks(new TtsApi(application, parts.secrets), parts.clock);
  }

  async push(device: string, operation: Operation, downlink: TtsDownlink): Promise<PushResult> {
    const topic = fillTopic(ttsTemplateOf(this.application, `down/${operation}`), { device });
    await this.publisher.push(topic, { downlinks: [downlink] });
    return 'published';
  }

  async list(device: string): Promise<Listing> {
    return (await this.ifReachable(() => this.rest.list(device))) ?? 'unreadable';
  }

  radioState(device: string): Promise<RadioState | undefined> {
    return this.ifReachable(() => this.rest.radioState(device));
  }

  /** This always follows a list, so REST is there; and only REST says whether it worked. */
  keepOnly(device: string, listed: TtsDownlink[]): Promise<void> {
    return this.rest.keepOnly(device, listed);
  }

  formatter(device: string): Promise<Formatter | undefined> {
    return this.ifReachable(() => this.rest.formatter(device));
  }

  /**
   * REST that has worked is waited for, since its checks keep a command from the wrong device. REST that never has is
   * left alone for a while, or each command would wait for its timeout.
   */
  private async ifReachable<T>(read: () => Promise<T>): Promise<T | undefined> {
    const { clock, log } = this.parts;
    if (clock.now() < this.restPausedUntilMs) return undefined;
    try {
      const answer = await read();
      this.restHasWorked = true;
      return answer;
    } catch (error) {
      if (this.restHasWorked) throw error;
      this.restPausedUntilMs = clock.now() + MINUTE_MS;
      log.warn('queue_not_read', { application: this.application.id, ...reasonOf(error) });
      return undefined;
    }
  }
}
