import type { Connector } from '../../shared/connector';
import type { SecretStore } from './secret-store';

export interface Step {
  /** An application, or a secret that several applications may share. */
  subject: string;
  status: 'changed' | 'ok' | 'note' | 'warning' | 'failed';
  message: string;
}

export interface SetupOptions {
  /** The function app in Azure Resource Manager, if it is on Flex Consumption. */
  flexResourceUrl?: string;
  appUrl?: string;
  application?: string;
  webhookId?: string;
  dryRun?: boolean;
  rotate?: boolean;
  /** How long TTS may still deliver with the old secret, after it has been given the new one. */
  drainMs: number;
  /** How long the app may take to answer at all. */
  startUpMs?: number;
  /** Values by the secret's name in the vault. */
  given?: Record<string, string>;
  ask?: (question: string) => Promise<string | undefined>;
  wait: (delayMs: number) => Promise<void>;
  onStep?: (step: Step) => void;
}

/** What the steps of one run share. */
export interface Run extends SetupOptions {
  connector: Connector;
  secretStore: SecretStore;
  tell: (subject: string, status: Step['status'], message: string) => void;
}
