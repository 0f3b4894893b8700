// Lays ours over the user's own. In a module, the settings are listed only once the site is there.

param siteName string
param ours object

module written 'write-settings.bicep' = {
  params: {
    siteName: siteName
    current: list(resourceId('Microsoft.Web/sites/config', siteName, 'appsettings'), '2025-03-01').properties
    ours: ours
  }
}
