/** The template's outputs for the size small, as text. */
const outputsOf = (more) => ({
  functionAppName: 'farm-b1',
  functionAppUrl: 'https://farm-b1.example',
  functionAppResourceUrl: 'https://management.example/sites/farm-b1',
  keyVaultUrl: 'https://vault.example/',
  storageAccountName: 'farmstore',
  tenantId: 'tenant',
  subscriptionId: 'subscription',
  appPlan: 'basic',
  appMemoryMB: '2048',
  appWarmInstances: '1',
  alertRules: '1',
  publisherClientId: '',
  alertAddress: 'operator@farm.example',
  idScope: '0ne1',
  dpsHost: 'dps.example',
  hubDeliveryCount: '100',
  hubLifetime: 'P2D',
  ...more,
});

/** As the Azure CLI prints a deployment. */
function printed(outputs) {
  const typed = Object.entries(outputs).map(([name, text]) => [
    name,
    /^\d+$/.test(text) ? { type: 'Int', value: Number(text) } : { type: 'String', value: text },
  ]);
  return JSON.stringify({ name: 'main', properties: { outputs: Object.fromEntries(typed) } }, null, 2);
}

module.exports = { outputsOf, printed };
