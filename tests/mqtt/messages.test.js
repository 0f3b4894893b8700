const fc = require('fast-check');
const { parseBrokerCommand } = require('../../dist/shared/adapters/broker/command-message');
const { brokerTopicsOf } = require('../../dist/shared/adapters/broker/server');
const { fillTopic, readTopic } = require('../../dist/shared/systems/mqtt/topic');
const { readWisgateUplink } = require('../../dist/shared/adapters/wisgate/message');
const { toTelemetry } = require('../../dist/shared/features/uplink/telemetry');
const { wisgateUplink } = require('../support/mqtt');

describe('a WisGate uplink', () => {
  const EUI = '60C5A8FFFE7841A1';
  const read = (changes, encoding) =>
    readWisgateUplink(JSON.stringify(wisgateUplink(changes)), EUI, encoding);
  const bodyOf = (changes, encoding) =>
    toTelemetry(read(changes, encoding).message, { radio: true }, 5000).body;

  test('brings the values that the gateway has decoded', () => {
    expect(bodyOf({ object: { temperature: 23 } }).temperature).toBe(23);
  });

  test('becomes the same telemetry as one from TTS, and keeps the original', () => {
    expect(bodyOf()).toMatchObject({
      DeviceID: EUI.toLowerCase(),
      DeviceEUI: EUI,
      Port: 2,
      PayloadRaw: 'Cv8=',
      FrameCounter: 12,
      Radio: { Rssi: -71, Snr: 9.5, Gateway: 'ac1f09fffe000001', FrequencyHz: 868_100_000 },
    });
    expect(read().message.wisgate).toEqual(wisgateUplink());
    expect(read().message.uplink_message.rx_metadata[0].location).toBeUndefined();
  });

  test.each([
    [1_700_000_000, '2023-11-14T22:13:20.000Z'],
    ['1700000000', '2023-11-14T22:13:20.000Z'],
    [1_700_000_000_123, '2023-11-14T22:13:20.123Z'],
    ['2023-11-14T23:13:20+01:00', '2023-11-14T22:13:20.000Z'],
    ...[0, -1, 1e30, 'soon', undefined].map((timestamp) => [timestamp, '1970-01-01T00:00:05.000Z']),
  ])('with the timestamp %p is from %s', (timestamp, time) => {
    expect(bodyOf({ timestamp }).ReceivedAtUtc).toBe(time);
  });

  test.each([
    [{ data: 'abcd', data_encode: 'base64' }, 'hexstring', 'abcd'],
    [{ data: 'abcd', data_encode: undefined }, 'hexstring', 'q80='],
    [{ data: 'AQ==', data_encode: undefined }, undefined, 'AQ=='],
    [{ data: undefined }, undefined, null],
  ])('with %j and the setting %s has the payload %s', (changes, encoding, payload) => {
    expect(bodyOf(changes, encoding).PayloadRaw).toBe(payload);
  });

  test.each([
    [{ data: 'abcd', data_encode: undefined }, /set wisgate.encoding/],
    [{ data: 'abc' }, /not hexstring/],
    [{ data_encode: 'ascii' }, /hexstring or base64/],
    [{ devEUI: '0000000000000001' }, /not the one in the topic/],
    [{ devEUI: undefined }, /devEUI is missing/],
    [{ fPort: 256 }, /f_port/],
  ])('with %j is refused', (changes, message) => {
    expect(() => read(changes)).toThrow(message);
  });

  test('with any value in any member is mapped, or refused with a reason', () => {
    const member = fc.constantFrom(...Object.keys(wisgateUplink()));
    const property = fc.property(member, fc.jsonValue(), (name, value) => {
      try {
        return bodyOf({ [name]: value }).DeviceEUI === EUI;
      } catch (error) {
        return error.code === 'bad_message';
      }
    });
    expect(fc.check(property, { seed: 6, numRuns: 300 }).counterexample).toBeNull();
  });
});

describe('a command from a broker', () => {
  const parse = (body, userProperties = {}) =>
    parseBrokerCommand({ userProperties, payload: Buffer.from(body) }, { methods: { level: { port: 8 } } });

  test.each([
    ['AQ==', { Port: '5', confirmed: 'true', MessageId: '7' }],
    ['{"port":5,"Confirmed":true,"payload":"AQ==","messageId":7}', {}],
    ['\uFEFF{"port":"5","confirmed":true,"encoding":"hex","payload":"01","queue":null}', { messageId: '7' }],
  ])('%s with %j is one byte to port 5', (body, properties) => {
    expect(parse(body, properties)).toMatchObject({
      messageId: '7',
      parsed: { downlink: { port: 5, confirmed: true, payload: { base64: 'AQ==' } } },
    });
  });

  test('with the property Port, the body is the payload even if it looks like an envelope', () => {
    expect(parse('{"port":9}', { Port: '5' }).parsed.downlink).toMatchObject({
      port: 5,
      payload: { value: { port: 9 } },
    });
  });

  test('may name a method', () => {
    expect(parse('{"method-name":"level","payload":3}').parsed).toMatchObject({
      name: 'level',
      downlink: { port: 8, payload: { value: { level: 3 } } },
    });
  });

  test.each([
    ['AQ==', {}, /needs the user property Port, or a JSON body/],
    ['', {}, /needs the user property Port/],
    ['{"payload":"AQ=="}', {}, /Port is missing/],
    ['{"port":1,"open":true}', {}, /unknown member "open"/],
    ['{"port":[1]}', {}, /must be a string, a number or a boolean/],
    ['{"port":1,"encoding":"binary","payload":"a"}', {}, /use base64 or hex/],
    ['{"port":1}', { Confirmed: 'true' }, /Confirmed needs the user property Port/],
    ['{"port":1}', { Confirm: 'true' }, /"Confirm" is not known; did you mean Confirmed/],
    ['{"port":1,"sendAfter":5}', {}, /unknown member "sendAfter"; did you mean "sendAt"/],
    ['{"port":1,"payload":"AQ==","Payload":"Ag=="}', {}, /"payload" is given twice/],
    ['{"port":1,"encoding":"hex","payload":10}', {}, /"payload" must be a string/],
    ['{"port":1,"payload":{"n":12345678901234567890}}', {}, /would not arrive as it is written/],
  ])('%p with %j is refused', (body, properties, message) => {
    expect(parse(body, properties).parsed.refusal.message).toMatch(message);
  });
});

describe('a topic template', () => {
  const topicsOf = (id, up) => brokerTopicsOf({ id, broker: { topics: { up, down: 'd/{device}/in/x' } } });

  test('may hold the application and the device in one level, whatever their ids', () => {
    const { up } = topicsOf('a/{device}$&', 'up/{application}-{device}');
    const topic = fillTopic(up, { device: 'b#' });
    expect(topic).toBe('up/a%2F%7Bdevice%7D$&-b%23');
    expect(readTopic(up, topic)).toEqual({ device: 'b#' });
  });

  test('that holds the device twice in one level is refused by its setting', () => {
    expect(() => topicsOf('farm', '{device}-{device}')).toThrow(/farm.broker.topics.up: .*one \{name\}/);
  });
});
