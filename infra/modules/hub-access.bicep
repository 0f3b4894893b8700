import { accessOf, resourceRef } from 'shared.bicep'

param hubRef resourceRef
param policy string
param eventsPolicy string
param key 'stored' | 'primary' | 'secondary'
param vaultName string

resource hub 'Microsoft.Devices/IotHubs@2023-06-30' existing = {
  scope: resourceGroup(hubRef.resourceGroup)
  name: hubRef.name
}

var events = hub.properties.eventHubEndpoints.events
var which = key == 'secondary' ? 'secondary' : 'primary'

module connection 'secret.bicep' = {
  params: {
    vaultName: vaultName
    name: 'iot-hub-connection'
    value: 'HostName=${hub.properties.hostName};${accessOf(hub.listKeys().value, policy, which)}'
    replace: key != 'stored'
  }
}

// The built-in endpoint takes no managed identity. This is stored anew each time, so that it never has a wider policy.
module eventsConnection 'secret.bicep' = {
  params: {
    vaultName: vaultName
    name: 'iot-hub-events'
    value: 'Endpoint=${events.endpoint};${accessOf(hub.listKeys().value, eventsPolicy, which)};EntityPath=${events.path}'
    replace: true
  }
}

output eventsReference string = eventsConnection.outputs.reference
output maxDeliveryCount int = hub.properties.?cloudToDevice.?maxDeliveryCount ?? 10
output messageLifetime string = hub.properties.?cloudToDevice.?defaultTtlAsIso8601 ?? 'PT1H'
