import { createInterface } from 'node:readline/promises';

export const DESTINATIONS = ['dps', 'central', 'hub'] as const;

export interface Answers {
  ttsUrl: string;
  application: string[];
  destination: (typeof DESTINATIONS)[number];
  idScope?: string;
  dpsHost?: string;
  keyVaultUrl?: string;
  commands?: 'listen' | 'poll' | 'off';
  maxDeliveryCount?: number;
  hubLifetime?: number;
  hubEvents?: boolean;
}

/** Gives an empty answer where there is nobody to ask. */
export type Ask = (question: string) => Promise<string>;

export const askNobody: Ask = () => Promise.resolve('');

export const askTerminal: Ask = async (question) => {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  try {
    return (await terminal.question(`${question}: `)).trim();
  } finally {
    terminal.close();
  }
};

/** Asks for what the flags left out. */
export async function complete(given: Partial<Answers>, ask: Ask): Promise<Answers> {
  const need = async (flag: string, question: string): Promise<string> => {
    const answer = await ask(question);
    if (answer === '') throw new Error(`${flag} is missing. ${question}.`);
    return answer;
  };
  const ttsUrl =
    given.ttsUrl ??
    (await need(
      '--tts-url',
      'Your cluster of The Things Stack, such as https://eu1.cloud.thethings.network',
    ));
  const application =
    given.application ?? (await need('--application', 'The ids of its applications')).match(/[^\s,]+/g) ?? [];
  const named =
    given.destination ??
    (await need(
      '--destination',
      'Where devices go: dps (IoT Hub through DPS), central (IoT Central) or hub',
    ));
  const destination = DESTINATIONS.find((each) => each === named);
  if (!destination) throw new Error(`--destination must be one of ${DESTINATIONS.join(', ')}.`);
  const idScope =
    given.idScope ??
    (destination === 'hub' ? undefined : await need('--id-scope', 'The ID scope, such as 0ne00000000'));
  const keyVaultUrl =
    given.keyVaultUrl ?? ((await ask("The Key Vault's URL (empty: read KEY_VAULT_URL)")) || undefined);
  return { ...given, ttsUrl, application, destination, idScope, keyVaultUrl };
}
