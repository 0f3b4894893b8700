metadata description = 'An Event Grid MQTT broker for the connector. It can be deployed by itself.'

param name string
param location string = resourceGroup().location
param tags object = {}

@description('The PEM of the CA that issues the client certificates: intermediate.pem of `ttn-azure certs`.')
param caCertificate string

@description('The common name of the connector\'s certificate, which is also its broker.username.')
param connectorName string = 'connector'

@description('The common names of the clients that read telemetry and send commands.')
param consumerNames string[] = []

@description('Filters for what the connector publishes. They must cover broker.topics.up and status.')
param upTopics string[] = ['lorawan/+/+/up', 'lorawan/+/+/status']

@description('Filters for what the connector subscribes to. They must cover broker.topics.down.')
param downTopics string[] = ['lorawan/+/+/down']

var spaces = [{ name: 'lorawan-up', topics: upTopics }, { name: 'lorawan-down', topics: downTopics }]
var members = [
  { name: connectorName, role: 'connector' }
  ...map(consumerNames, each => { name: each, role: 'consumer' })
]
var grants = [
  { role: 'connector', permission: 'Publisher', space: 'lorawan-up' }
  { role: 'connector', permission: 'Subscriber', space: 'lorawan-down' }
  { role: 'consumer', permission: 'Subscriber', space: 'lorawan-up' }
  { role: 'consumer', permission: 'Publisher', space: 'lorawan-down' }
]

// Deploying it again would drop the routing that was set up since.
@onlyIfNotExists()
resource namespace 'Microsoft.EventGrid/namespaces@2025-02-15' = {
  name: name
  location: location
  tags: tags
  sku: { name: 'Standard', capacity: 1 }
  properties: {
    topicSpacesConfiguration: {
      state: 'Enabled'
      // Every instance of the function app has a session of its own under the one name.
      maximumClientSessionsPerAuthenticationName: 100
      maximumSessionExpiryInHours: 8
    }
  }
}

resource ca 'Microsoft.EventGrid/namespaces/caCertificates@2025-02-15' = {
  parent: namespace
  // A certificate cannot be changed, so a renewed one is added beside the old.
  name: 'ca-${uniqueString(trim(caCertificate))}'
  properties: { encodedCertificate: trim(caCertificate) }
}

resource clients 'Microsoft.EventGrid/namespaces/clients@2025-02-15' = [
  for member in members: {
    parent: namespace
    name: replace(member.name, '@', '-')
    properties: {
      authenticationName: member.name
      state: 'Enabled'
      attributes: { role: member.role }
      clientCertificateAuthentication: { validationScheme: 'SubjectMatchesAuthenticationName' }
    }
  }
]

resource groups 'Microsoft.EventGrid/namespaces/clientGroups@2025-02-15' = [
  for role in ['connector', 'consumer']: {
    parent: namespace
    name: role
    properties: { query: 'attributes.role = \'${role}\'' }
  }
]

resource topicSpaces 'Microsoft.EventGrid/namespaces/topicSpaces@2025-02-15' = [
  for space in spaces: {
    parent: namespace
    name: space.name
    properties: { topicTemplates: space.topics }
  }
]

resource permissions 'Microsoft.EventGrid/namespaces/permissionBindings@2025-02-15' = [
  for grant in grants: {
    parent: namespace
    name: '${grant.role}-${grant.space}'
    properties: { clientGroupName: grant.role, permission: grant.permission, topicSpaceName: grant.space }
    dependsOn: [groups, topicSpaces]
  }
]

output url string = 'mqtts://${namespace.properties.topicSpacesConfiguration.hostname}:8883'
