// A made-up destination, for tests/ci/adapters.ci.js, which copies this folder into shared/adapters.
import type { Described, DestinationKind } from '../../../shared/features/config/adapter';
import {
  group,
  HTTP_URL,
  optional,
  secret,
  type Settings,
  text,
} from '../../../shared/features/config/builders';

export const mailboxKeys = {
  mailbox: optional(
    group(
      'A web server that takes telemetry by POST, and gives commands by GET.',
      { url: text('Its address.', HTTP_URL), token: secret('Its bearer token.') },
      ['url', 'token'],
    ),
  ),
};

export const mailbox: DestinationKind<Described<Settings<typeof mailboxKeys>>> = {
  describe: () => ({
    label: 'Mailbox',
    hasIdentities: false,
    commandModes: ['listen'],
    hasTwins: false,
    hasEvents: false,
  }),
  problems: () => [],
};
