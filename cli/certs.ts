import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DAY_MS, HOUR_MS } from '../shared/helpers/time';
import { DEFAULT_DAYS, DEFAULT_KEY_TYPE } from './certs/defaults';
import type { FolderOptions, Issued } from './certs/folder';
import { KEY_TYPES, type KeyType } from './certs/keys';

interface Flags {
  dir: string;
  days: number;
  keyType: KeyType;
  organization?: string;
  unit?: string;
  locality?: string;
  state?: string;
  country?: string;
  pfx?: boolean;
  pfxPassword?: string;
}

const MAX_DAYS = 36_500;
const PASSWORD_VARIABLE = 'TTN_AZURE_PFX_PASSWORD';

export function register(program: Command): void {
  const certs = program
    .command('certs')
    .description('Make X.509 certificates for an MQTT broker such as Event Grid');

  for (const role of ['root', 'intermediate'] as const) {
    withFlags(certs.command(role), DEFAULT_DAYS[role])
      .description(`Write the ${role} CA as ${role}.pem and ${role}.key`)
      .argument('[name]', 'common name (CN)')
      .action(async (name: string | undefined, flags: Flags) => {
        const { createAuthority } = await import('./certs/folder');
        report(await createAuthority(role, name, folderOptions(flags)), role, flags);
      });
  }

  withFlags(certs.command('device'), DEFAULT_DAYS.device)
    .description('Write NAME.pem, with its chain, and NAME.key; first make any CA that is missing')
    .argument('<name...>', "common name (CN): the client's authentication name")
    .option('--pfx', `also write NAME.pfx, with the password in ${PASSWORD_VARIABLE}`)
    .option('--pfx-password <password>', 'also write NAME.pfx, with this password')
    .action(async (names: string[], flags: Flags) => {
      const { createDevices } = await import('./certs/folder');
      report(await createDevices(names, folderOptions(flags), pfxPasswordOf(flags)), 'device', flags);
    });
}

function withFlags(command: Command, defaultDays: number): Command {
  return command
    .requiredOption('--dir <dir>', 'folder of the certificates; nothing in it is overwritten')
    .option('--days <days>', "validity, cut short at the issuer's end", parseDays, defaultDays)
    .addOption(new Option('--key-type <type>', 'kind of key').choices(KEY_TYPES).default(DEFAULT_KEY_TYPE))
    .option('--organization <name>', 'subject O')
    .option('--unit <name>', 'subject OU')
    .option('--locality <name>', 'subject L')
    .option('--state <name>', 'subject ST')
    .option('--country <code>', 'subject C: two letters');
}

function parseDays(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_DAYS) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${MAX_DAYS}.`);
}

function folderOptions({
  dir,
  days,
  keyType,
  organization,
  unit,
  locality,
  state,
  country,
}: Flags): FolderOptions {
  if (dir === '') throw new Error('--dir is empty.');
  const subject = {
    organization,
    organizationalUnit: unit,
    locality,
    state,
    country: country?.toUpperCase(),
  };
  return { dir, days, keyType, subject };
}

function pfxPasswordOf({ pfx, pfxPassword }: Flags): string | undefined {
  if (!pfx && pfxPassword === undefined) return undefined;
  const password = pfxPassword ?? process.env[PASSWORD_VARIABLE];
  if (!password) throw new Error(`A PFX needs a password: set ${PASSWORD_VARIABLE} or give --pfx-password.`);
  return password;
}

function report(issued: Issued[], asked: Issued['role'], { dir, days }: Flags): void {
  for (const { role, name, credential, files } of issued) {
    const { validTo, fingerprint256 } = new X509Certificate(credential.cert);
    const end = new Date(validTo);
    const cutShort = role === asked && end.getTime() < Date.now() + days * DAY_MS - HOUR_MS;
    console.log(`Wrote ${files.map(({ path }) => path).join(', ')}`);
    console.log(
      `  Valid until ${end.toISOString().slice(0, 10)}${cutShort ? ', when its issuer expires' : ''}`,
    );
    if (role !== 'device') continue;
    console.log(`  Authentication name: ${name}`);
    console.log(`  Thumbprint (SHA-256): ${fingerprint256.replaceAll(':', '')}`);
  }
  if (asked === 'root') {
    console.log(
      '\nNext, run "ttn-azure certs intermediate" on the same folder. Event Grid is given the intermediate.',
    );
    return;
  }
  console.log(
    `\nUpload ${join(dir, 'intermediate.pem')} to the Event Grid namespace as a CA certificate. Upload no key.`,
  );
  if (asked === 'device') {
    console.log(
      'Register each client under its authentication name, with the scheme SubjectMatchesAuthenticationName.',
    );
  }
}
