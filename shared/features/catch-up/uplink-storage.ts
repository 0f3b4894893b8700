import type { Budget } from '../../helpers/budget';
import type { Reason } from '../../helpers/errors';
import type { StoredUplinks } from '../../systems/tts/stored-uplinks';

export type UplinkReader = Pick<StoredUplinks, 'count' | 'pages'>;

export interface WebhookCheck {
  /** A sentence for each webhook that was suspended, and has been resumed. */
  resumed: string[];
  problems: Reason[];
}

/** The uplinks of one application that its network server keeps. */
export interface UplinkStorage {
  /** For how long, unless the configuration says. */
  retentionMs: number;
  read(budget: Budget): UplinkReader;
  /** Mends what keeps live uplinks from arriving, before each pass of the timer. */
  checkWebhooks?(): Promise<WebhookCheck>;
}
