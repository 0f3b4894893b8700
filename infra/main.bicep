metadata description = 'ttn-azure-connector on Flex Consumption or a Basic plan, with or without an IoT Hub and DPS of its own.'

type presence = 'new' | 'existing' | 'none'

@description('The start of every resource name: lower-case letters and digits, a letter first.')
@minLength(3)
@maxLength(11)
param name string

param location string = resourceGroup().location

@description('For the resources that the template makes.')
param tags object = {}

@description('Use none for IoT Central or an MQTT broker.')
param hub presence = 'new'

@description('Needed for an existing hub. A new one gets a name of its own by default.')
param hubName string = ''

@description('Where an existing hub is.')
param hubResourceGroup string = resourceGroup().name

@description('A policy with RegistryRead, RegistryWrite, ServiceConnect and DeviceConnect.')
param hubPolicy string = 'iothubowner'

@description('The policy that reads the hub\'s events. It needs ServiceConnect alone.')
param eventsPolicy string = 'service'

@description('stored leaves the hub\'s connection string in the vault alone. The others store that key of both policies.')
param hubKey 'stored' | 'primary' | 'secondary' = 'stored'

@description('For a new hub. The Basic tier has no commands and no twins.')
param hubSku 'F1' | 'S1' | 'S2' | 'S3' = 'S1'

@description('For a new hub.')
@minValue(1)
param hubUnits int = 1

@description('Use none for IoT Central, or to send straight to the hub. An existing DPS must be linked to the hub.')
param dps presence = hub == 'none' ? 'none' : 'new'

@description('Needed for an existing DPS. A new one gets a name of its own by default.')
param dpsName string = ''

@description('Where an existing DPS is.')
param dpsResourceGroup string = resourceGroup().name

@description('The object id of whoever runs setup, doctor and dead-letters. It gets roles on the vault and the storage. Default: whoever deploys.')
param operatorPrincipalId string = ''

@description('Empty for a name of its own, which is new when the resource group is: a deleted vault keeps its name for 90 days. Never change it on a running deployment.')
param vaultName string

@description('The GitHub repository whose branch main may publish the app, as its tokens name it: owner/name, or owner@id/name@id.')
param githubRepository string = ''

@description('Where alerts are mailed. Without it they appear only in Azure Monitor.')
param alertEmail string = ''

@description('One alert rule for every finding, which costs less than one for each.')
param combinedAlerts bool = false

@description('flex is Flex Consumption. basic is one B1 instance that is always on, and ignores the parameters of scaling.')
param plan 'flex' | 'basic' = 'flex'

@description('The major version of Node.')
param nodeVersion string = '24'

@description('As in connector.json. 0 means that nothing listens, and switches the silent-listener alert off.')
@minValue(0)
@maxValue(100)
param listeners int = 1

@description('Warm webhook instances. With 0, a cold start can leave an uplink to the catch-up.')
@minValue(0)
param alwaysReadyInstances int = 1

@description('Of every instance. 512 comes with a quarter of a core, which slows a cold start.')
param instanceMemoryMB 512 | 2048 | 4096 = 2048

@description('For each function group.')
@minValue(1)
@maxValue(1000)
param maximumInstanceCount int = 40

@description('Replace instances in batches when the app is published, so that fewer webhooks go unanswered. Azure calls it a preview.')
param rollingUpdates bool = false

@description('The retry queue and the ledger live here. Choose Standard_ZRS where the region has zones.')
param storageSku 'Standard_LRS' | 'Standard_ZRS' = 'Standard_LRS'

@description('The PEM of the CA that issues MQTT client certificates. With it, an Event Grid MQTT broker is made.')
param eventGridCaCertificate string = ''

var unique = uniqueString(resourceGroup().id, name)
var baseName = '${name}-${take(unique, 8)}'

func nameOf(kind string, state presence, given string, fallback string) string =>
  !empty(given) ? given : state == 'existing' ? fail('An existing ${kind} needs ${kind}Name.') : fallback

var hubRef = {
  name: nameOf('hub', hub, hubName, '${baseName}-hub')
  resourceGroup: hub == 'existing' ? hubResourceGroup : resourceGroup().name
}
var dpsRef = {
  name: dps == 'new' && hub == 'none' ? fail('A new DPS needs a hub.') : nameOf('dps', dps, dpsName, '${baseName}-dps')
  resourceGroup: dps == 'existing' ? dpsResourceGroup : resourceGroup().name
}

var operator = empty(operatorPrincipalId) ? deployer().objectId : operatorPrincipalId

// User-assigned, so that its roles are in place before the app first starts.
resource identity 'Microsoft.ManagedIdentity/userAssignedIdentities@2023-01-31' = {
  name: '${baseName}-id'
  location: location
  tags: tags
}

module storage 'modules/storage.bicep' = {
  params: {
    name: '${name}${unique}'
    location: location
    tags: tags
    sku: storageSku
    listeners: listeners
    appPrincipalId: identity.properties.principalId
    operatorPrincipalId: operator
  }
}

module vault 'modules/key-vault.bicep' = {
  params: {
    // The identity's id is new each time that the identity is.
    name: empty(vaultName) ? '${name}-${take(uniqueString(identity.properties.principalId), 8)}-kv' : vaultName
    location: location
    tags: tags
    appPrincipalId: identity.properties.principalId
    operatorPrincipalId: operator
  }
}

module monitoring 'modules/monitoring.bicep' = {
  params: { name: baseName, location: location, tags: tags, appPrincipalId: identity.properties.principalId }
}

module alerts 'modules/alerts.bicep' = {
  params: {
    name: baseName
    location: location
    tags: tags
    insightsId: monitoring.outputs.insightsId
    email: alertEmail
    combined: combinedAlerts
    listeners: listeners
  }
  // A rule that is made seconds after its workspace may be refused.
  dependsOn: [flexApp, basicApp]
}

// A hub is billed from the moment it is there, so it waits for all that does not need it.
module newHub 'modules/hub.bicep' = if (hub == 'new') {
  params: { name: hubRef.name, location: location, tags: tags, sku: hubSku, units: hubUnits }
  dependsOn: [flexApp, basicApp, storage, vault, alerts, eventGrid]
}

module consumerGroup 'modules/consumer-group.bicep' = if (hub != 'none') {
  scope: resourceGroup(hubRef.resourceGroup)
  params: { hubName: hubRef.name }
  dependsOn: [newHub]
}

module hubAccess 'modules/hub-access.bicep' = if (hub != 'none') {
  params: { hubRef: hubRef, policy: hubPolicy, eventsPolicy: eventsPolicy, key: hubKey, vaultName: vault.outputs.name }
  dependsOn: [consumerGroup]
}

module newDps 'modules/dps.bicep' = if (dps == 'new') {
  params: { name: dpsRef.name, location: location, tags: tags, hubRef: hubRef, hubPolicy: hubPolicy }
  dependsOn: [consumerGroup]
}

module dpsAccess 'modules/dps-access.bicep' = if (dps != 'none') {
  params: { dpsRef: dpsRef, vaultName: vault.outputs.name }
  dependsOn: [newDps]
}

module eventGrid 'modules/event-grid.bicep' = if (!empty(eventGridCaCertificate)) {
  params: { name: '${baseName}-mqtt', location: location, tags: tags, caCertificate: eventGridCaCertificate }
}

var memoryMB = plan == 'basic' ? 1792 : instanceMemoryMB

// The host takes about 200 MB, and Node as much again besides its heap.
var nodeArguments = memoryMB == 512 ? '--max-old-space-size=256 --max-semi-space-size=1' : '--max-old-space-size=${memoryMB - 512}'

var settings = {
  // Otherwise anyone can hand the worker 100 MB, before any secret is checked.
  FUNCTIONS_REQUEST_BODY_SIZE_LIMIT: '2097152'
  languageWorkers__node__arguments: nodeArguments
  ...(plan == 'basic' ? { FUNCTIONS_EXTENSION_VERSION: '~4', FUNCTIONS_WORKER_RUNTIME: 'node', WEBSITE_RUN_FROM_PACKAGE: '1' } : {})
  AZURE_CLIENT_ID: identity.properties.clientId
  KEY_VAULT_URL: vault.outputs.url
  AzureWebJobsStorage__credential: 'managedidentity'
  AzureWebJobsStorage__clientId: identity.properties.clientId
  AzureWebJobsStorage__blobServiceUri: storage.outputs.endpoints.blob
  AzureWebJobsStorage__queueServiceUri: storage.outputs.endpoints.queue
  AzureWebJobsStorage__tableServiceUri: storage.outputs.endpoints.table
  APPLICATIONINSIGHTS_CONNECTION_STRING: monitoring.outputs.ingestion
  APPLICATIONINSIGHTS_AUTHENTICATION_STRING: 'ClientId=${identity.properties.clientId};Authorization=AAD'
  ...(hub == 'none' ? {} : { IOT_HUB_EVENTS: hubAccess!.outputs.eventsReference })
}

module flexApp 'modules/function-app.bicep' = if (plan == 'flex') {
  params: {
    name: baseName
    location: location
    tags: tags
    identityId: identity.id
    packageContainerUrl: storage.outputs.packageContainerUrl
    nodeVersion: nodeVersion
    alwaysReadyInstances: alwaysReadyInstances
    instanceMemoryMB: instanceMemoryMB
    maximumInstanceCount: maximumInstanceCount
    rollingUpdates: rollingUpdates
    listeners: listeners
  }
}

// An app cannot move to or from Flex Consumption, so this one has another name.
module basicApp 'modules/basic-app.bicep' = if (plan == 'basic') {
  params: {
    name: '${baseName}-b1'
    location: location
    tags: tags
    identityId: identity.id
    nodeVersion: nodeVersion
  }
}

var appName = plan == 'flex' ? flexApp!.outputs.name : basicApp!.outputs.name
var appUrl = plan == 'flex' ? flexApp!.outputs.url : basicApp!.outputs.url

module appSettings 'modules/app-settings.bicep' = {
  params: { siteName: appName, ours: settings }
}

module publisher 'modules/publisher.bicep' = if (!empty(githubRepository)) {
  params: { siteName: appName, location: location, tags: tags, repository: githubRepository }
}

var destination = dps != 'none' ? 'dps' : hub != 'none' ? 'hub' : 'central'

output functionAppName string = appName
output functionAppUrl string = appUrl
output functionAppResourceUrl string = uri(environment().resourceManager, resourceId('Microsoft.Web/sites', appName))
output webhookUrl string = '${appUrl}/api/tts'
output keyVaultUrl string = vault.outputs.url
output storageAccountName string = storage.outputs.name
output brokerUrl string = empty(eventGridCaCertificate) ? '' : eventGrid!.outputs.url

// For `ttn-azure link`.
output idScope string = dps == 'none' ? '' : dpsAccess!.outputs.idScope
output dpsHost string = dps == 'none' ? '' : dpsAccess!.outputs.deviceHost
output hubDeliveryCount int = hub == 'none' ? 0 : hubAccess!.outputs.maxDeliveryCount
output hubLifetime string = hub == 'none' ? '' : hubAccess!.outputs.messageLifetime
output appPlan string = plan
output appMemoryMB int = instanceMemoryMB
output appWarmInstances int = alwaysReadyInstances
output alertRules int = alerts.outputs.enabledRules
output alertAddress string = alertEmail
output tenantId string = tenant().tenantId
output subscriptionId string = subscription().subscriptionId
output publisherClientId string = empty(githubRepository) ? '' : publisher!.outputs.clientId

@description('For `ttn-azure init`. The delivery count and the lifetime of messages are read from the hub, so connector.json starts out agreeing with it.')
output initFlags string = join(
  concat(
    ['--destination', destination, '--key-vault-url', vault.outputs.url],
    dps == 'none' ? [] : ['--id-scope', dpsAccess!.outputs.idScope, '--dps-host', dpsAccess!.outputs.deviceHost],
    hub == 'none' ? [] : ['--max-delivery-count', string(hubAccess!.outputs.maxDeliveryCount)],
    hub == 'none' ? [] : ['--hub-lifetime', hubAccess!.outputs.messageLifetime]
  ),
  ' '
)
