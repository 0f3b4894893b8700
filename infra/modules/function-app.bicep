param name string
param location string
param tags object
param identityId string
param packageContainerUrl string
param nodeVersion string
param alwaysReadyInstances int
param instanceMemoryMB int
param maximumInstanceCount int
param rollingUpdates bool
param listeners int

// A listener never stops executing, which costs less on an always-ready instance.
var readyListeners = [for index in range(0, listeners): { name: 'function:listen-${index}', instanceCount: 1 }]

resource plan 'Microsoft.Web/serverfarms@2025-03-01' = {
  name: '${name}-plan'
  location: location
  tags: tags
  kind: 'functionapp'
  sku: { name: 'FC1', tier: 'FlexConsumption' }
  properties: { reserved: true }
}

// It names no app settings: any list here would replace the user's own.
resource site 'Microsoft.Web/sites@2025-03-01' = {
  name: name
  location: location
  tags: tags
  kind: 'functionapp,linux'
  identity: { type: 'UserAssigned', userAssignedIdentities: { '${identityId}': {} } }
  properties: {
    serverFarmId: plan.id
    httpsOnly: true
    keyVaultReferenceIdentity: identityId
    siteConfig: { minTlsVersion: '1.2' }
    functionAppConfig: {
      runtime: { name: 'node', version: nodeVersion }
      deployment: {
        storage: {
          type: 'blobContainer'
          value: packageContainerUrl
          authentication: { type: 'UserAssignedIdentity', userAssignedIdentityResourceId: identityId }
        }
      }
      scaleAndConcurrency: {
        instanceMemoryMB: instanceMemoryMB
        maximumInstanceCount: maximumInstanceCount
        alwaysReady: [
          ...(alwaysReadyInstances > 0 ? [{ name: 'http', instanceCount: alwaysReadyInstances }] : [])
          ...readyListeners
        ]
        // A webhook mostly waits. At four times the default, a burst stays on warm instances.
        triggers: { http: { perInstanceConcurrency: instanceMemoryMB / 32 } }
      }
      // Azure takes it from API version 2023-12-01 on, though the compiler's types lack it.
      ...any(rollingUpdates ? { siteUpdateStrategy: { type: 'RollingUpdate' } } : {})
    }
  }
}

output name string = site.name
output url string = 'https://${site.properties.defaultHostName}'
