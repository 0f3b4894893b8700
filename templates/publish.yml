# Publishes this folder at each push to main, with no stored secret. It needs githubRepository in
# infra/main.bicepparam, one more deployment, and the connector.deployment.json that this writes.
name: Publish

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read
  id-token: write

concurrency: publish

jobs:
  publish:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5

      - name: Read the deployment
        id: deployment
        run: |
          if ! jq -e '.publisherClientId != ""' connector.deployment.json >/dev/null; then
            echo '::error::Set githubRepository in infra/main.bicepparam, run azd up, and commit connector.deployment.json.'
            exit 1
          fi
          for name in functionAppName functionAppResourceUrl publisherClientId tenantId subscriptionId; do
            echo "$name=$(jq -r ".$name" connector.deployment.json)"
          done >>"$GITHUB_OUTPUT"

      # A file that git has left out would break its application.
      - run: node .ttn-azure/cli.js doctor --offline

      - uses: azure/login@v2
        with:
          client-id: ${{ steps.deployment.outputs.publisherClientId }}
          tenant-id: ${{ steps.deployment.outputs.tenantId }}
          subscription-id: ${{ steps.deployment.outputs.subscriptionId }}

      - uses: Azure/functions-action@v1
        with:
          app-name: ${{ steps.deployment.outputs.functionAppName }}
          package: .
          respect-funcignore: true

      # On Flex Consumption, timers can stay unregistered without this.
      - name: Register the triggers
        env:
          APP: ${{ steps.deployment.outputs.functionAppResourceUrl }}
        run: az rest --method post --url "$APP/host/default/sync?api-version=2022-03-01"
