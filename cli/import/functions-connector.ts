import { type Draft, OLD_SENDERS, secretName } from './draft';

const TTS_APPLICATIONS = 'TheThingsIndustries:Applications';
const HUB = 'AzureIoT:IoTHub';
const DPS = 'AzureIoT:DeviceProvisioningService';

function destinationOf(draft: Draft, id: string): object {
  const { old } = draft;
  const connection = `${HUB}:IoTHubConnectionString`;
  const hasDps = old.take(`${DPS}:IdScope`) !== undefined;
  if (!hasDps && (old.namesIn(HUB).length > 0 || old.namesIn(DPS).length === 0)) {
    return {
      modelId: draft.text(`${HUB}:Applications:${id}:DtdlModelId`),
      hub: { connectionString: draft.secret(connection, 'iot-hub-connection') },
    };
  }
  draft.drop(connection, 'DPS is set too, which the old connector refused; DPS is used');
  return {
    modelId: draft.text(`${DPS}:Applications:${id}:DtdlModelId`),
    dps: {
      idScope: draft.text(`${DPS}:IdScope`),
      groupKey: draft.secret(`${DPS}:Applications:${id}:GroupEnrollmentKey`, secretName(id, 'group-key')),
    },
  };
}

function applicationOf(draft: Draft, id: string): object {
  draft.drop(
    `${TTS_APPLICATIONS}:${id}:WebhookId`,
    'downlinks need no webhook id, and setup finds the webhook',
  );
  return {
    apiKey: draft.secret(`${TTS_APPLICATIONS}:${id}:ApiKey`, secretName(id, 'api-key')),
    webhookSecret: `keyvault:${secretName(id, 'webhook')}`,
    ...destinationOf(draft, id),
  };
}

/** The settings that every version of the Functions connector had. */
export function sharedSettingsOf(draft: Draft): object {
  draft.notes
    .add('The six old routes stay, behind the function key. `ttn-azure setup` moves the webhook to /api/tts.')
    .add('A confirmed command is now completed when the device acknowledges it, not when it is sent.')
    .add('The API keys now also need the rights to read the application and its devices; doctor names them.');
  return {
    tts: { url: draft.origin('TheThingsIndustries:WebhookBaseURL') },
    legacyRoutes: true,
    telemetry: { legacyTime: true },
    commands: OLD_SENDERS,
  };
}

/** The connector that ran as six HTTP functions. */
export function fromFunctionsConnector(draft: Draft): object {
  const ids = draft.old
    .namesIn(TTS_APPLICATIONS, `${HUB}:Applications`, `${DPS}:Applications`)
    .map((id) => id.toLowerCase());
  return {
    ...sharedSettingsOf(draft),
    commands: {
      ...OLD_SENDERS,
      methods: draft.methods('AzureIoT:IoTCentral:Methods', { priority: 'NORMAL', queue: 'replace' }),
    },
    applications: Object.fromEntries(ids.map((id) => [id, applicationOf(draft, id)])),
  };
}
