import { accessOf, resourceRef } from 'shared.bicep'

param hubRef resourceRef
param policy string
param vaultName string

resource hub 'Microsoft.Devices/IotHubs@2023-06-30' existing = {
  scope: resourceGroup(hubRef.resourceGroup)
  name: hubRef.name
}

var events = hub.properties.eventHubEndpoints.events
var eventsName = 'iot-hub-events'

module connection 'secret.bicep' = {
  params: {
    vaultName: vaultName
    name: 'iot-hub-connection'
    value: 'HostName=${hub.properties.hostName};${accessOf(hub.listKeys().value, policy)}'
  }
}

// The built-in endpoint takes no managed identity.
module eventsConnection 'secret.bicep' = {
  params: {
    vaultName: vaultName
    name: eventsName
    value: 'Endpoint=${events.endpoint};${accessOf(hub.listKeys().value, policy)};EntityPath=${events.path}'
  }
}

output eventsReference string = '@Microsoft.KeyVault(VaultName=${vaultName};SecretName=${eventsName})'
output maxDeliveryCount int = hub.properties.?cloudToDevice.?maxDeliveryCount ?? 10
output messageLifetime string = hub.properties.?cloudToDevice.?defaultTtlAsIso8601 ?? 'PT1H'
