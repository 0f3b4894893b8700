import type { CommandParts } from '../commands/commands';
import type { Heartbeats } from '../listen/heartbeats';
import type { DeadLetters } from '../retry/dead-letters';
import type { Metrics } from './metrics';

export interface StatusParts extends CommandParts {
  deadLetters: DeadLetters;
  heartbeats: Heartbeats;
  metrics: Metrics;
}
