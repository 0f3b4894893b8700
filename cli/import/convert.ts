import type { Problem } from '../../shared/features/config/settings';
import { ConnectorError } from '../../shared/helpers/errors';
import type { JsonObject } from '../../shared/helpers/json';
import { problemsOnceDeployed } from '../init/document';
import { Draft, type Omission } from './draft';
import { fromEarlyFunctionsConnector, isEarlyLayout } from './early-functions-connector';
import { fromFunctionsConnector } from './functions-connector';
import { OldSettings, type Setting } from './old-settings';
import { fromWebJobConnector, type Source } from './webjob-connector';

export interface ConvertOptions {
  source?: Source;
  keyVaultUrl?: string;
  /** The application's id, for early settings that name no application. */
  application?: string;
}

export interface Conversion {
  from: 'functions' | 'webjob';
  config: JsonObject;
  secrets: Record<string, string>;
  notCarriedOver: Omission[];
  notes: string[];
  /** What has to be added or mended before the connector can use the file. */
  problems: Problem[];
}

const OWN_SECTIONS = /^(ProgramSettings|TheThingsIndustries|AzureIoT):/i;

function kindOf(old: OldSettings, { source }: ConvertOptions): Conversion['from'] {
  const isWebJob = old.namesIn('ProgramSettings').length > 0;
  const isFunctions = old.namesIn('TheThingsIndustries', 'AzureIoT', 'AzureSettings').length > 0;
  const refuse = (message: string): ConnectorError => new ConnectorError('bad_settings', message);
  if (isWebJob && isFunctions)
    throw refuse('these are the settings of both older connectors; import one at a time');
  if (!isWebJob && !isFunctions) {
    throw refuse(
      'these are not the settings of an older connector: none is under ProgramSettings, TheThingsIndustries or AzureIoT',
    );
  }
  if (isFunctions && source === 'mqtt') throw refuse('--source mqtt is for the WebJob connector only');
  return isWebJob ? 'webjob' : 'functions';
}

function bodyOf(
  draft: Draft,
  from: Conversion['from'],
  { source = 'mqtt', application }: ConvertOptions,
): object {
  if (from === 'functions' && isEarlyLayout(draft.old))
    return fromEarlyFunctionsConnector(draft, application);
  if (application !== undefined)
    throw new ConnectorError(
      'bad_settings',
      'these settings name their applications, so leave out --application',
    );
  return from === 'webjob' ? fromWebJobConnector(draft, source) : fromFunctionsConnector(draft);
}

export function convert(settings: Setting[], options: ConvertOptions = {}): Conversion {
  const old = new OldSettings(settings);
  const from = kindOf(old, options);
  const draft = new Draft(old, options.keyVaultUrl);
  const body = bodyOf(draft, from, options);
  const keyVault = draft.vaultUrl === undefined ? undefined : { url: draft.vaultUrl };
  if (!keyVault)
    draft.notes.add(
      'No vault is named: set KEY_VAULT_URL where you run setup and doctor, or add keyVault.url.',
    );
  // The round trip drops the members that have no value.
  const config = JSON.parse(JSON.stringify({ keyVault, ...body })) as JsonObject;
  for (const setting of old.untaken()) {
    const own = OWN_SECTIONS.test(setting);
    draft.omit(
      setting,
      own ? 'the old connector did not use it either' : "it is the host's, not the connector's",
    );
  }
  const problems = problemsOnceDeployed(config);
  const { secrets, omissions, notes } = draft;
  return { from, config, secrets, notCarriedOver: omissions, notes: [...notes], problems };
}
