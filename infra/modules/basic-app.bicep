// One instance that never stops, and runs every function.

param name string
param location string
param tags object
param identityId string
param nodeVersion string

resource plan 'Microsoft.Web/serverfarms@2025-03-01' = {
  name: '${name}-plan'
  location: location
  tags: tags
  kind: 'linux'
  sku: { name: 'B1', tier: 'Basic', capacity: 1 }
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
    // Without alwaysOn an idle host is unloaded, and its timers with it.
    siteConfig: { linuxFxVersion: 'Node|${nodeVersion}', alwaysOn: true, minTlsVersion: '1.2', ftpsState: 'Disabled' }
  }
}

output name string = site.name
output url string = 'https://${site.properties.defaultHostName}'
