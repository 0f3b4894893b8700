// A module of its own, because one template cannot both list and write a site's settings.

param siteName string
param ours object

@secure()
param current object

resource settings 'Microsoft.Web/sites/config@2025-03-01' = {
  name: '${siteName}/appsettings'
  properties: union(current, ours)
}
