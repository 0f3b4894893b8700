name: ttn-azure-app

services:
  connector:
    project: .
    language: js
    host: function
    resourceName: ${functionAppName}

# azd would pack the folder first, before link has completed connector.json.
# Without --no-state it would skip an unchanged template, and hand link the hub's limits as they once were.
workflows:
  up:
    - azd: provision --no-state
    - azd: deploy --all

# .ttn-azure has the version of ttn-azure that wrote this folder.
hooks:
  postprovision:
    - posix: { shell: sh, run: node .ttn-azure/cli.js link, interactive: true }
      windows: { shell: pwsh, run: node .ttn-azure/cli.js link, interactive: true }
  predeploy:
    - posix: { shell: sh, run: node .ttn-azure/cli.js doctor --offline, interactive: true }
      windows: { shell: pwsh, run: node .ttn-azure/cli.js doctor --offline, interactive: true }
  postdeploy:
    - posix: { shell: sh, run: node .ttn-azure/cli.js setup --wait 10m, interactive: true }
      windows: { shell: pwsh, run: node .ttn-azure/cli.js setup --wait 10m, interactive: true }
    - posix: { shell: sh, run: node .ttn-azure/cli.js doctor --wait 15m, interactive: true }
      windows: { shell: pwsh, run: node .ttn-azure/cli.js doctor --wait 15m, interactive: true }
