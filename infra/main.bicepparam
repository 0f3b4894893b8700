using 'main.bicep'

param name = 'ttnazure'

// Whoever runs `ttn-azure setup`, `doctor` and `dead-letters`.
param operatorPrincipalId = readEnvironmentVariable('OPERATOR_PRINCIPAL_ID', '')
param alertEmail = readEnvironmentVariable('ALERT_EMAIL', '')

// For IoT Central, set both to 'none'. With 'existing', add hubName or dpsName.
param hub = 'new'
param dps = 'new'

// As in connector.json. Use 0 if nothing listens: webhooks, with commands polled or off.
param listeners = 1
