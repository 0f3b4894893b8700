import type { Destination, DestinationParts } from '../../../shared/adapters/adapter';
import { parseCloudMessage } from '../../../shared/features/commands/parse';
import type { Application } from '../../../shared/features/config/settings';
import { reasonOf } from '../../../shared/helpers/errors';
import { repeat } from '../../../shared/helpers/time';

interface Letter {
  id: string;
  device: string;
  port: string;
  base64: string;
}

export function connectMailbox({ secrets, clock, log }: DestinationParts): Destination {
  async function call({ mailbox }: Application, path: string, body?: object): Promise<unknown> {
    const response = await fetch(`${mailbox?.url ?? ''}/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${await secrets.get(mailbox?.token ?? '')}` },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(5000),
    });
    if (!response.ok) throw new Error(`the mailbox answered ${response.status}`);
    return response.json();
  }

  return {
    nameOf: ({ mailbox }) => Promise.resolve(mailbox?.url),
    async send(application, { device }, { body }) {
      await call(application, device, body);
    },
    listen: (applications, { commands }) =>
      Promise.resolve(
        applications.map((application) => {
          const fetchCommands = async (): Promise<void> => {
            for (const { id, device, port, base64 } of (await call(application, 'commands')) as Letter[]) {
              const parsed = parseCloudMessage({ Port: port }, Buffer.from(base64), application.commands);
              await commands.record(application, device, {
                origin: 'broker',
                key: id,
                parsed,
                enqueuedAtMs: clock.now(),
              });
              await commands.process({ application: application.id, device });
            }
          };
          const stop = repeat(clock, 100, fetchCommands, (error) =>
            log.warn('mailbox_not_read', { ...reasonOf(error) }),
          );
          return {
            state: () => ({ name: 'mailbox', application: application.id, up: 1, total: 1 }),
            stop: () => Promise.resolve(stop()),
          };
        }),
      ),
  };
}
