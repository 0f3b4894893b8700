// infra/main.bicepparam: written once from a size, and the user's from then on.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hubFor } from '../sizes/bill';
import type { SizeName } from '../sizes/sizes';
import type { Answers } from './answers';
import { commandModeOf } from './document';
import { PACKAGE } from './folder';

const REMOVED = /^[ \t]*param\s+(grantDeployer|freshVaultName|timerAlert)\b.*\r?\n?/gm;

const bicepText = (text: string): string => `'${text.replace(/[\\'$]/g, '\\$&')}'`;

export function parametersOf(size: SizeName, answers: Answers): string {
  const { destination, alertEmail = '', devices = 1 } = answers;
  const hub = hubFor(devices);
  const values: Record<string, string> = {
    alertEmail: bicepText(alertEmail),
    hub: bicepText(destination === 'central' ? 'none' : 'new'),
    hubSku: bicepText(hub.sku),
    hubUnits: String(hub.units),
    dps: bicepText(destination === 'dps' ? 'new' : 'none'),
    listeners: commandModeOf(answers) === 'listen' ? '1' : '0',
  };
  return readFileSync(join(PACKAGE, 'infra', 'sizes', `${size}.bicepparam`), 'utf8')
    .replace("'../main.bicep'", "'main.bicep'")
    .replace(/^param (\w+) = .*/gm, (line, name: string) =>
      values[name] ? `param ${name} = ${values[name]}` : line,
    );
}

/** Updates the parameters for this version's template. Throws if it cannot tell which vault the deployment has. */
export function updatedParameters(text: string, vaultUrl: string | undefined): string {
  const rest = text.replace(REMOVED, '');
  if (/^\s*param\s+vaultName\b/m.test(rest)) return rest;
  const isNamedByTemplate = /^\s*param\s+freshVaultName\s*=\s*true\b/m.test(text);
  const name = isNamedByTemplate ? '' : /^https:\/\/([\w-]+)\./.exec(vaultUrl ?? '')?.[1];
  if (name === undefined)
    throw new Error(
      "nothing was changed: add param vaultName = 'NAME' to infra/main.bicepparam, with the name of the deployment's Key Vault, or '' if there is none yet.",
    );
  return `${rest.trimEnd()}\n\nparam vaultName = ${bicepText(name)}\n`;
}
