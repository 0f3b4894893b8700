import type { JsonObject } from '../../helpers/json';

// The one source of each key's type, default and meaning. `npm run schema` publishes it.

const text = (description: string, more: JsonObject = {}): JsonObject => ({
  type: 'string',
  minLength: 1,
  maxLength: 20_000,
  description,
  ...more,
});

/** `patternErrorMessage` is what editors show for a failed pattern, and so do we. */
const matching = (pattern: string, patternErrorMessage: string): JsonObject => ({
  pattern,
  patternErrorMessage,
});

const withDefault = (value: string | number | undefined): JsonObject =>
  value === undefined ? {} : { default: value };

const secret = (description: string): JsonObject =>
  text(`${description} Give keyvault:NAME, env:NAME, file:PATH or the value.`);

const flag = (description: string, value: boolean): JsonObject => ({
  type: 'boolean',
  description,
  default: value,
});

const whole = (description: string, minimum: number, maximum: number, value?: number): JsonObject => ({
  type: 'integer',
  description,
  minimum,
  maximum,
  ...withDefault(value),
});

const choice = (description: string, values: (string | number)[], value?: string): JsonObject => ({
  enum: values,
  description,
  ...withDefault(value),
});

const group = (description: string, properties: JsonObject, required: string[] = []): JsonObject => ({
  type: 'object',
  description,
  properties,
  required,
  additionalProperties: false,
});

const topic = (description: string, value: string): JsonObject =>
  text(description, { default: value, ...matching('^[^+#$][^+#]*$', 'must be a topic without wildcards') });

const HTTP_URL = matching('^https?://[^\\s/?#@]+(/[^\\s?#]*)?$', 'must be a URL that starts with https://');
const MQTT_URL = matching('^mqtts?://[^\\s/?#@]+/?$', 'must be like mqtts://host:8883');

const amqpPort = whole("The hub's AMQP port.", 1, 65_535, 5671);
const settleOn = choice(
  'When the hub message is completed. Default: ack for a confirmed downlink, else queued.',
  ['queued', 'sent', 'ack'],
);
const maxAttempts = whole('The most transmissions of a confirmed downlink. Default: 8.', 1, 32);

const methods = (description: string): JsonObject => ({
  type: 'object',
  description,
  maxProperties: 500,
  additionalProperties: group(
    'How it becomes a downlink.',
    {
      port: whole('The LoRaWAN port.', 1, 223),
      confirmed: flag('Ask the device to acknowledge it.', false),
      priority: {
        type: ['string', 'integer'],
        description: 'Lowest to Highest, or 0 to 6.',
        default: 'Normal',
      },
      queue: choice('Add to the downlink queue, or replace it.', ['push', 'replace'], 'push'),
      payload: {
        type: ['object', 'string'],
        description: 'Sent when the command has no parameter: an object for the formatter, or bytes as text.',
      },
      encoding: choice('The parameter, and a payload that is text, are bytes written this way.', [
        'base64',
        'hex',
      ]),
      settleOn,
      maxAttempts,
      ttlSeconds: whole(
        'A deadline: it is not transmitted later than this after it was sent.',
        10,
        30 * 86_400,
      ),
      repeatable: {
        type: 'boolean',
        description:
          'It is safe for the device to get it twice, so it is pushed again when in doubt. A writable property always is.',
      },
      gateways: {
        type: 'array',
        description: 'The gateways that transmit it, by id. A multicast group needs them.',
        minItems: 1,
        maxItems: 100,
        items: { type: 'string', ...matching('^[a-z0-9-]{3,36}$', 'must be a gateway id') },
      },
    },
    ['port'],
  ),
});

const mqtt = {
  url: text("The broker's address.", MQTT_URL),
  protocolVersion: choice('4 is MQTT 3.1.1. Default: 5, or 4 if the broker refuses 5.', [4, 5]),
  clientIdPrefix: text('The start of each client id.'),
  username: text("The login; for Event Grid, the client's authentication name."),
  password: secret('The password.'),
  ca: secret("The CA of the broker's certificate, as PEM."),
  cert: secret('The client certificate and its chain, as PEM.'),
  key: secret("The client certificate's key, as PEM."),
  pfx: secret('The client certificate and key as PFX: a file, or base64.'),
  passphrase: secret('The password of the key or PFX.'),
  fingerprint256: text(
    "The SHA-256 fingerprint that the broker's certificate must have.",
    matching('^([0-9A-Fa-f]{2}[: ]?){32}$', 'must be 64 hex digits'),
  ),
};

const inherited = {
  tts: group('The Things Stack.', {
    url: text('The cluster, such as https://eu1.cloud.thethings.network.', HTTP_URL),
    registryUrl: text(
      "The registry's host. Default: eu1 for the hosted services, else the cluster.",
      HTTP_URL,
    ),
    tenant: text('The tenant in the MQTT login. Derived for the hosted services.'),
    mqttUrl: text("The MQTT server. Default: the cluster's port 8883.", MQTT_URL),
    ca: secret("The CA of the MQTT server's certificate, as PEM."),
  }),
  enabledByDefault: flag('Serve a device that no attribute switches on or off.', true),
  modelId: text(
    'The DTDL model of a device that no attribute gives one.',
    matching('^dtmi:[A-Za-z0-9_:]+;[0-9.]+$', 'must be a DTMI, such as dtmi:example:sensor;1'),
  ),
  modelIdFromVersionIds: flag("Derive the model id from the device's brand, model and versions.", false),
  deviceId: text('The Azure device id, from {device}, {application} and {devEui}.', { default: '{device}' }),
  onRemoved: choice(
    'What becomes of the Azure identity of a device that is removed or switched off in The Things Stack.',
    ['keep', 'disable', 'delete'],
    'keep',
  ),
  telemetry: group('The shape of telemetry.', {
    format: choice(
      'flat: the envelope and the decoded values. tts: the whole message.',
      ['flat', 'tts'],
      'flat',
    ),
    legacyTime: flag('Write ReceivedAtUtc without a fraction or Z.', false),
    radio: flag('Add FrameCounter and Radio.', false),
    position: flag('Add Position, as an IoT Central geopoint, when the decoded values hold one.', false),
    registryPosition: flag(
      "Fill Position from the device's location in TTS, when the decoded values hold none.",
      false,
    ),
    tidy: flag('Make the values flat, their names legal, and numbers of those that came as text.', false),
    attributes: {
      type: ['boolean', 'array'],
      description: "Add the device's attributes in TTS as Attributes: all of them, or those in this list.",
      default: false,
      maxItems: 100,
      items: { type: 'string' },
    },
    normalized: flag("Add TTS's normalized_payload as Normalized.", false),
    transform: text('A JSONata expression, or file:PATH. Its result takes the place of the decoded values.'),
    transforms: {
      type: 'object',
      description:
        "The same for one kind of device, under its model id, or its brand/model in TTS's device repository.",
      maxProperties: 500,
      additionalProperties: text('A JSONata expression, or file:PATH.'),
    },
  }),
  commands: group('Commands from Azure to devices.', {
    mode: choice('listen: at once. poll: after an uplink.', ['listen', 'poll', 'off'], 'listen'),
    pollOn: choice('Who polls. Default: hubEvents where that is configured.', ['webhook', 'hubEvents']),
    minPollSeconds: whole('The least gap between polls of a device.', 0, 86_400, 60),
    settleOn,
    whenHoldEnds: choice(
      'What to do before the hub would dead-letter a waiting command.',
      ['handOver', 'withdraw'],
      'handOver',
    ),
    maxAttempts,
    maxDeliveryCount: whole("The hub's own cloud-to-device delivery count.", 1, 100, 10),
    hubLifetimeSeconds: whole("The hub's own default lifetime of a cloud-to-device message.", 60, 2 * 86_400),
    requireEncoding: flag(
      'Take text with no stated encoding as base64 only if it ends in =. Switch off only if all senders write base64.',
      true,
    ),
    undecidedSeconds: whole(
      'The longest that a command waits for a confirmed one before it, on class C. Keep it above the class C timeout in TTS.',
      1,
      86_400,
      360,
    ),
    expireAfterSeconds: whole('When a command with no outcome is given up.', 1, 30 * 86_400, 2 * 86_400),
    retentionDays: whole('How long an ended command stays in the ledger.', 3, 365, 7),
    feedback: flag("Read the hub's feedback queue, and withdraw what the hub has given up.", false),
    methods: methods('IoT Central commands and direct methods, by name.'),
  }),
  twin: group('Device twins, in listen mode.', {
    enabled: flag('Report to the twin, and follow writable properties.', false),
    position: flag("Report the device's position as geopoint, for IoT Central's map.", false),
    minReportSeconds: whole('The least gap between reports of a device.', 0, 86_400, 60),
    properties: methods('Writable properties that become downlinks, by name.'),
  }),
  catchUp: group('Fetching missed uplinks from the Storage Integration of The Things Stack.', {
    enabled: flag('Keep a receipt of each uplink, and fetch the others on the timer. It needs apiKey.', true),
    delaySeconds: whole(
      'How old an uplink is before it counts as missed. Both TTS and the connector write in batches.',
      1,
      6 * 3600,
      300,
    ),
    retentionHours: whole(
      'How long TTS keeps uplinks, to report an older gap. Default: 720 on Cloud, else 24.',
      1,
      720,
    ),
  }),
};

const application = group('One application, under its id in The Things Stack.', {
  ...inherited,
  source: choice('Where uplinks come from. Default: wisgate if that is set, else webhook.', [
    'webhook',
    'mqtt',
    'wisgate',
  ]),
  apiKey: secret("The application's API key."),
  webhookSecret: secret('What the webhook sends in X-Webhook-Secret. Several lines are several secrets.'),
  devicesFromAzure: group('Hub devices with the tag lorawan.', {
    enabled: flag('Create them in this application in The Things Stack.', false),
    delete: flag('Delete a device that was created so, when its hub device is deleted.', false),
  }),
  wisgate: group(
    "The broker that a WisGate's built-in network server publishes to.",
    {
      ...mqtt,
      topics: group("The gateway's topic templates.", {
        rx: topic('Uplinks.', 'application/{application}/device/{devEui}/rx'),
        tx: topic('Downlinks.', 'application/{application}/device/{devEui}/tx'),
      }),
      encoding: choice("The encoding of downlinks. Default: that of the device's uplinks.", [
        'hexstring',
        'base64',
      ]),
    },
    ['url'],
  ),
  dps: group(
    'Provision through a DPS enrolment group, or IoT Central.',
    {
      idScope: text('The ID scope.', matching('^[0-9A-Za-z]+$', 'must be like 0ne00000000')),
      groupKey: secret("The enrolment group's key."),
      host: text('The device endpoint.', {
        default: 'global.azure-devices-provisioning.net',
        ...matching('^[\\w.-]+(:\\d+)?$', 'must be a host name, without https://'),
      }),
      amqpPort,
      registrationsPerMinute: whole('The pace of a sync.', 1, 1_000_000, 200),
      serviceConnectionString: secret('Lets the connector create the group and clear registrations.'),
      enrollmentGroupId: text("The enrolment group's id. Default: the application's id."),
      hubConnectionString: secret('Service access to the assigned hub, for feedback, onRemoved and the CLI.'),
    },
    ['idScope', 'groupKey'],
  ),
  hub: group(
    'Send straight to one IoT Hub.',
    { connectionString: secret('A hub policy with the DeviceConnect right.'), amqpPort },
    ['connectionString'],
  ),
  broker: group(
    'Publish to an MQTT broker, such as Event Grid.',
    {
      ...mqtt,
      topics: group('Topic templates.', {
        up: topic('Telemetry.', 'lorawan/{application}/{device}/up'),
        down: topic('Commands.', 'lorawan/{application}/{device}/down'),
        status: topic('Outcomes of commands.', 'lorawan/{application}/{device}/status'),
      }),
    },
    ['url'],
  ),
});

const tuning = group('Bounds and intervals that few need to change.', {
  forwardDeadlineMs: whole('How long a webhook tries the hub before it queues the uplink.', 1, 4000, 2000),
  retryForSeconds: whole('When a queued message becomes a dead letter.', 1, 7 * 86_400, 86_400),
  maxRetryDelaySeconds: whole('The longest pause between retries.', 1, 3600, 300),
  cachedDevices: whole('Devices kept warm in each instance.', 1, 1_000_000, 20_000),
  cacheIdleSeconds: whole('When a cached device is read from Storage again.', 1, 7 * 86_400, 6 * 3600),
  refreshSeconds: whole('How often an instance looks for changed devices.', 1, 3600, 10),
  reprovisionSeconds: whole('The least gap between registrations of a device.', 1, 3600, 60),
  unreachableSeconds: whole('How long a hub is down before DPS is asked for another.', 1, 86_400, 900),
  pushGraceSeconds: whole('How long to wait for news of a push that cannot be found in TTS.', 1, 3600, 30),
  receivesPerMinute: whole('Polls of one hub by each instance.', 1, 1_000_000, 1000),
  connectionsPerSecond: whole(
    "The hub's connection throttle, shared among the listeners.",
    1,
    1_000_000,
    100,
  ),
  sendsPerSecond: whole("The hub's telemetry throttle, which a catch-up stays under.", 1, 1_000_000, 100),
  devicesPerConnection: whole('Devices on one AMQP connection.', 1, 995, 100),
  leaseSeconds: whole("A listener's lease.", 15, 60, 15),
});

export const applicationSchema = application;

export const configSchema: JsonObject = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'ttn-azure-connector',
  ...group(
    'The configuration of ttn-azure-connector.',
    {
      $schema: text('Where editors find this schema.'),
      applications: {
        type: 'object',
        description: 'The applications to serve.',
        minProperties: 1,
        maxProperties: 1000,
        additionalProperties: application,
      },
      ...inherited,
      keyVault: group('Where keyvault: references are read.', {
        url: text('The vault. Default: the app setting KEY_VAULT_URL.', HTTP_URL),
        refreshSeconds: whole('How often a secret is read again.', 1, 86_400, 300),
        verifyChallengeResource: flag("Switch off for a vault behind a name that is not Azure's.", true),
      }),
      listeners: whole('How many listeners share the devices.', 1, 100, 1),
      legacyRoutes: flag(
        'Serve /api/Uplink, Queued, Sent, Ack, Nack and Failed behind the function key.',
        false,
      ),
      status: group('The status page.', {
        allowSending: flag("Let whoever has the page's key send commands to devices.", false),
      }),
      hubEvents: group("Read the hub's events.", {
        trigger: choice('How they arrive.', ['eventHubs', 'eventGrid'], 'eventHubs'),
        connection: text('The app setting with the Event Hubs connection string.', {
          default: 'IOT_HUB_EVENTS',
          ...matching('^\\w+$', 'must be the name of an app setting, not the connection string'),
        }),
        consumerGroup: text('The consumer group.', { default: 'ttn-azure' }),
      }),
      sync: group('The registry sync, the sweep of the ledger and the catch-up.', {
        schedule: text('When it runs, in UTC: five fields as in cron, or six with the seconds first.', {
          default: '0 */5 * * * *',
        }),
        maxPassSeconds: whole('When a pass leaves the rest to the next.', 1, 1500, 240),
        maxRemovedPercent: whole(
          'A pass that would remove more than this share removes nothing.',
          0,
          100,
          20,
        ),
      }),
      tuning,
    },
    ['applications'],
  ),
};
