// The size large. Flex Consumption with a warm webhook and a listener of its own. It scales out.
using '../main.bicep'

param name = 'ttnazure'
param alertEmail = ''

// For IoT Central, set both to 'none'. With 'existing', add hubName or dpsName.
param hub = 'new'
param dps = 'new'

// For a new hub. They apply only when it is made.
param hubSku = 'S1'
param hubUnits = 1

// Empty for a name of its own. Never change it on a running deployment.
param vaultName = ''

param plan = 'flex'
param instanceMemoryMB = 2048
param alwaysReadyInstances = 1

// As in connector.json. Use 0 if nothing listens: webhooks, with commands polled or off.
param listeners = 1
