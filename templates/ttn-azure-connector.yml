template-id: ttn-azure-connector
name: Azure IoT connector
description: Make each device its own device in Azure IoT Hub or IoT Central, through ttn-azure-connector
fields:
  - id: app-host
    name: Function app host
    description: The host name of the function app, such as my-connector.azurewebsites.net
    secret: false
    default-value:
  - id: webhook-secret
    name: Webhook secret
    description: The value of this application's webhookSecret
    secret: true
    default-value:
format: json
headers:
  X-Webhook-Secret: '{webhook-secret}'
create-downlink-api-key: false
base-url: https://{app-host}/api/tts
paths:
  uplink-message: ''
  join-accept: ''
  location-solved: ''
  downlink-queued: ''
  downlink-sent: ''
  downlink-ack: ''
  downlink-nack: ''
  downlink-failed: ''
