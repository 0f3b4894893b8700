import type { JsonObject } from '../../helpers/json';

const optional = (type: string, more: JsonObject = {}): JsonObject => ({ type: [type, 'null'], ...more });
const id = { type: 'string', minLength: 1, maxLength: 128 };
const correlationIds = optional('array', { items: { type: 'string' } });
const downlink = optional('object', {
  properties: { correlation_ids: correlationIds, frm_payload: optional('string') },
});

/** Only what we rely on is checked, since each TTS release adds members. */
export const messageSchema: JsonObject = {
  type: 'object',
  properties: {
    end_device_ids: {
      type: 'object',
      properties: {
        device_id: id,
        application_ids: { type: 'object', properties: { application_id: id } },
        dev_eui: optional('string', { maxLength: 32 }),
      },
    },
    correlation_ids: correlationIds,
    simulated: optional('boolean'),
    uplink_message: optional('object', {
      properties: {
        f_port: optional('integer', { minimum: 0, maximum: 255 }),
        f_cnt: optional('integer'),
        frm_payload: optional('string'),
        decoded_payload: optional('object'),
      },
    }),
    join_accept: optional('object'),
    location_solved: optional('object'),
    downlink_queued: downlink,
    downlink_sent: downlink,
    downlink_ack: downlink,
    downlink_nack: downlink,
    downlink_failed: optional('object', { properties: { downlink, error: optional('object') } }),
  },
};
