param hubName string

resource consumerGroup 'Microsoft.Devices/IotHubs/eventHubEndpoints/ConsumerGroups@2023-06-30' = {
  name: '${hubName}/events/ttn-azure'
  properties: { name: 'ttn-azure' }
}
