// One run of the sync timer's work, in a process that a test can kill.
const { FastClock } = require('../../dist/sandbox/clock');
const { createConnector } = require('../../dist/shared/connector');
const { readConfig } = require('../../dist/shared/features/config/load');

const { env } = process;
const config = readConfig(require(env.CONNECTOR_CONFIG), env, __dirname);
const clock = new FastClock();
clock.advance(Number(env.AHEAD_MS));
const connector = createConnector({ config, env, clock });
connector.maintain(connector.log).then(() => connector.stop());
