import { type Draft, OLD_SENDERS, secretName } from './draft';

export type Source = 'mqtt' | 'webhook';

const TTS = 'ProgramSettings:TheThingsIndustries';
const APPLICATIONS = 'ProgramSettings:Applications';

const UNNEEDED = {
  MqttClientId: 'each connection makes its own client id',
  MqttAutoReconnectDelay: 'the connector backs off by itself',
  Collaborator: 'the old connector did not use it either',
  DevicePageSize: 'the sync chooses its own page size',
};

function readHost(text: string): string | undefined {
  return /^(?:\w+:\/\/)?([\w.-]+)(?::\d+)?\/?$/.exec(text)?.[1]?.toLowerCase();
}

/** The API was used for the registry alone, which may be on another host than the cluster's MQTT server. */
function ttsOf(draft: Draft): object {
  const host = draft.read(`${TTS}:MqttServerName`, readHost, 'a host name');
  const api = draft.origin(`${TTS}:ApiBaseUrl`);
  const elsewhere = host !== undefined && (api === undefined || new URL(api).hostname !== host);
  return {
    url: elsewhere ? `https://${host}` : api,
    registryUrl: elsewhere ? api : undefined,
    tenant: draft.text(`${TTS}:Tenant`),
  };
}

function destinationOf(draft: Draft, id: string): object {
  const connection = `${APPLICATIONS}:${id}:AzureSettings:IoTHubConnectionString`;
  const dps = `${APPLICATIONS}:${id}:AzureSettings:DeviceProvisioningServiceSettings`;
  if ((draft.old.take(`${dps}:IdScope`) ?? draft.old.take(`${dps}:GroupEnrollmentKey`)) === undefined) {
    return { hub: { connectionString: draft.secret(connection, secretName(id, 'hub-connection')) } };
  }
  draft.drop(connection, 'DPS is set too, and wins as it did before');
  const groupKey = draft.secret(`${dps}:GroupEnrollmentKey`, secretName(id, 'group-key'));
  return { dps: { idScope: draft.text(`${dps}:IdScope`), groupKey } };
}

function applicationOf(draft: Draft, id: string, source: Source): object {
  const at = `${APPLICATIONS}:${id}`;
  return {
    source,
    apiKey: draft.secret(`${at}:MQTTAccessKey`, secretName(id, 'api-key')),
    webhookSecret: source === 'webhook' ? `keyvault:${secretName(id, 'webhook')}` : undefined,
    enabledByDefault: draft.flag(`${at}:DeviceIntegrationDefault`),
    modelId: draft.text(`${at}:DtdlModelId`),
    ...destinationOf(draft, id),
    commands: { methods: draft.methods(`${at}:MethodSettings`, { priority: 'LOWEST', queue: 'push' }) },
  };
}

/** The connector that ran as a WebJob, with an MQTT connection for each application. */
export function fromWebJobConnector(draft: Draft, source: Source): object {
  for (const [name, reason] of Object.entries(UNNEEDED)) draft.drop(`${TTS}:${name}`, reason);
  draft.drop(
    `${TTS}:ApiKey`,
    "each application's own key now reads the registry too: give it the rights that doctor names",
  );
  draft.notes
    .add('Stop the WebJob when the new connector starts, or each uplink arrives twice.')
    .add('The application attributes deviceintegrationdefault and dtdlmodelid now override the file.');
  if (source === 'mqtt') {
    draft.notes.add(
      'Over MQTT, TTS drops uplinks while the connector restarts. --source webhook avoids that.',
    );
  }
  const ids = draft.old.namesIn(APPLICATIONS).map((id) => id.toLowerCase());
  return {
    tts: ttsOf(draft),
    enabledByDefault: draft.flag(`${TTS}:DeviceIntegrationDefault`) ?? false,
    telemetry: { legacyTime: true },
    commands: OLD_SENDERS,
    applications: Object.fromEntries(ids.map((id) => [id, applicationOf(draft, id, source)])),
  };
}
