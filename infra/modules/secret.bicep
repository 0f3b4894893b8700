param vaultName string
param name string

@secure()
param value string

// Written once: deploying again adds no version, and keeps a value that was rotated or narrowed since.
@onlyIfNotExists()
resource secret 'Microsoft.KeyVault/vaults/secrets@2024-11-01' = {
  name: '${vaultName}/${name}'
  properties: { value: value }
}
