// One device's commands among a model of TTS and a radio, with workers that follow the plan and may die at any point.
const { cloudRequest } = require('../../dist/shared/adapters/hub/cloud-request');
const { newCommand } = require('../../dist/shared/features/commands/request');
const { replacedBy } = require('../../dist/shared/features/commands/due');
const { transition } = require('../../dist/shared/features/commands/life-cycle');
const { planOf, replacesQueue } = require('../../dist/shared/features/commands/plan');
const { defaultSettings } = require('./settings');

const SECOND_MS = 1000;
const HOUR_MS = 3600 * SECOND_MS;
const GRACE_MS = 30 * SECOND_MS;

/** A command as it is first recorded. */
function received({ properties = {}, number = 1, atMs = 0, via = 'amqp', ...commands } = {}) {
  const timing = { pushGraceSeconds: GRACE_MS / SECOND_MS, hubLifetimeSeconds: HOUR_MS / SECOND_MS };
  const settings = { ...defaultSettings().commands, ...timing, ...commands };
  const message = {
    lockToken: 'lock-1',
    sequenceNumber: number,
    enqueuedAtMs: atMs,
    deliveryCount: 0,
    properties: { Port: '1', ...properties },
    body: Buffer.from('AQ=='),
  };
  const request = cloudRequest(message, { via }, { commands: settings }, atMs);
  return newCommand({ application: 'farm', device: 'valve' }, request, settings, atMs);
}

class Story {
  nowMs = 0;
  rows = [];
  /** TTS: its queue, the confirmed frame in flight, and the events that are on their way. */
  queue = [];
  inFlight;
  session = 0;
  undelivered = [];
  pushes = 0;
  /** The Network Server's recent frames. The device's counter, and the frame that its next uplink acknowledges. */
  uplinks = [];
  downlinks = [{ key: 'start' }];
  ticks = 0;
  fCnt = 0;
  toAcknowledge;
  /** Each frame on the air: `{number, heard, acked, session, atMs}`. */
  air = [];
  /** Each outcome, with the facts at that moment. */
  outcomes = [];

  constructor({ classC, seesRadio, ...settings }) {
    Object.assign(this, { classC, seesRadio, settings });
    this.uplink({});
  }

  send({ confirmed, replace, repeatable, urgent, hurried }) {
    const properties = {
      Confirmed: String(confirmed),
      Queue: replace ? 'replace' : 'push',
      Repeatable: String(repeatable),
      MaxAttempts: '2',
      Priority: urgent ? 'High' : 'Normal',
      ...(hurried && { TtlSeconds: '60' }),
    };
    this.rows.push(received({ ...this.settings, properties, number: this.rows.length, atMs: this.nowMs }));
  }

  apply(number, event) {
    const before = this.rows[number];
    // Rows pass through Storage as JSON.
    const row = (this.rows[number] = JSON.parse(JSON.stringify(transition(before, event, this.nowMs))));
    if (
      row.endedAtMs !== undefined &&
      (before.endedAtMs === undefined || row.corrections !== before.corrections)
    ) {
      const queued = this.queue.some((item) => item.number === number);
      this.outcomes.push({ number, row, queued, frames: this.air.length });
    }
    return row;
  }

  /** One step of the plan. False when none is due. */
  work(fault) {
    this.rows.forEach((_, number) => this.apply(number, { type: 'tick' }));
    const step = planOf(this.rows, undefined, this.nowMs).find(({ atMs }) => atMs <= this.nowMs);
    if (!step) return false;
    const { action, command, other, delaysSinceMs, earlier } = step;
    const number = command.sequenceNumber;
    if (action === 'deferred' || action === 'outranked') this.apply(number, { type: action, other });
    if (action === 'check') this.check(number, delaysSinceMs, fault === 'seemsEmpty');
    if (action === 'remove') this.remove(number, fault);
    if (action === 'push') this.push(command, earlier, fault);
    if (action === 'markReplaced') {
      const event = { type: 'withdraw', as: 'withdrawn', reason: { code: 'replaced', message: '' } };
      for (const row of this.rows)
        if (replacedBy(command).includes(row.id)) this.apply(row.sequenceNumber, event);
      this.apply(number, { type: 'replacedMarked' });
    }
    return true;
  }

  radio() {
    const { seesRadio, session, classC, inFlight, uplinks, downlinks, confirmedByMs } = this;
    const state = { session: `s${session}`, joining: false, classA: !classC, inFlight: inFlight?.ids };
    return seesRadio ? { ...state, uplinks, downlinks, confirmedByMs } : undefined;
  }

  /** Adds a frame to one of the Network Server's lists, and gives its time, which is never the same twice. */
  note(frames, frame) {
    const atMs = this.nowMs + ++this.ticks / 1000;
    delete frames.at(-1)?.correlationIds;
    if (frames.push({ ...frame, atMs, key: String(this.ticks) }) > 20) frames.shift();
    return atMs;
  }

  check(number, delaysSinceMs, seemsEmpty = false) {
    const pushId = this.rows[number].push.id;
    // A list is wrong only for a moment, so never twice for one push.
    const hidden = seemsEmpty && this.rows[number].push.absentSinceMs === undefined;
    const queue = !hidden && this.queue.some((item) => item.pushId === pushId) ? 'has' : 'lacks';
    this.apply(number, { type: 'checked', pushId, queue, radio: this.radio(), delaysSinceMs });
  }

  /** Lists the queue, marks what is in it, and gives what ends the removal. The device may speak in between. */
  beginRemoval(fault) {
    const removal = {
      busyUntilMs: this.nowMs + 25 * SECOND_MS,
      listed: true,
      lastFrame: this.radio()?.downlinks.at(-1).key,
    };
    const listed = [...this.queue];
    for (const { number, pushId } of listed) this.apply(number, { type: 'removing', pushId, removal });
    if (fault === 'speaksMeanwhile' && this.seesRadio) this.uplink({});
    return (done) => {
      for (const { number, pushId } of listed) this.apply(number, { type: 'removalEnded', pushId, done });
      for (const { number } of listed) this.check(number);
    };
  }

  remove(number, fault) {
    if (!this.queue.some((item) => item.number === number)) return this.check(number);
    const end = this.beginRemoval(fault);
    if (fault === 'diesBefore') return;
    if (!['refused', 'requestLost'].includes(fault)) this.queue = [];
    if (fault !== 'diesAfter') end(!['refused', 'requestLost', 'answerLost'].includes(fault));
  }

  push(command, earlier, fault) {
    const number = command.sequenceNumber;
    const pushId = `push-${++this.pushes}`;
    const replaces = replacesQueue(command) ? earlier.map(({ id }) => id) : undefined;
    const endRemoval = replaces ? this.beginRemoval(fault) : () => undefined;
    const pushing = { type: 'pushing', pushId, replaces, busyUntilMs: this.nowMs + 25 * SECOND_MS };
    if (this.apply(number, pushing).state !== 'pushing' || fault === 'diesBefore') return;
    const failure = {
      type: 'pushFailed',
      pushId,
      reason: { code: fault, message: fault },
      notBeforeMs: this.nowMs,
    };
    const tell = (event) => this.undelivered.push({ number, event: { pushId, ...event } });
    if (fault === 'refused') tell({ type: 'failed', temporary: true, reason: failure.reason });
    if (fault === 'refused' || fault === 'requestLost') {
      return this.apply(number, { ...failure, arrival: fault === 'refused' ? 'denied' : 'perhaps' });
    }
    if (replaces) this.queue = [];
    const ids = [`az:Command:${command.id}`, `az:Push:${pushId}`];
    this.queue.push({ number, pushId, ids, confirmed: command.downlink.confirmed, tell });
    tell({ type: 'queued', empty: false });
    if (fault === 'answerLost') return this.apply(number, { ...failure, arrival: 'perhaps' });
    if (fault === 'diesAfter') return;
    this.apply(number, { type: 'pushed', pushId, result: 'queued', verified: true });
    endRemoval(true);
  }

  /** Decides the frame in flight, and sends the next. One that `crosses` left the device before a class C frame. */
  uplink({ ackLost = false, crosses = false, ...radio }) {
    const { inFlight } = this;
    this.inFlight = undefined;
    const crossed =
      crosses &&
      this.toAcknowledge &&
      this.classC &&
      !this.toAcknowledge.crossed &&
      this.nowMs < this.toAcknowledge.atMs + 3000;
    if (ackLost && !crossed) this.fCnt++;
    const acknowledged = crossed || ackLost ? undefined : this.toAcknowledge;
    this.toAcknowledge = crossed ? Object.assign(this.toAcknowledge, { crossed }) : undefined;
    const uplink = `gs:uplink:${this.ticks}`;
    this.note(this.uplinks, { fCnt: this.fCnt++, ack: Boolean(acknowledged), correlationIds: [uplink] });
    if (inFlight && inFlight.frame === acknowledged) {
      inFlight.frame.acked = true;
      inFlight.tell({ type: 'ack' });
    } else if (inFlight) {
      const session = `s${inFlight.frame.session}`;
      inFlight.tell({ type: 'failed', session, reason: { code: 'max_retries_reached', message: '' } });
      inFlight.tell({ type: 'nack', session, uplink });
    }
    this.transmit(radio);
  }

  transmit({ frameLost, restarts }) {
    const item = this.queue.shift();
    if (!item) return;
    const atMs = this.note(this.downlinks, { hasPayload: true, correlationIds: item.ids });
    const frame = {
      number: item.number,
      heard: !frameLost,
      session: this.session,
      atMs,
    };
    this.air.push(frame);
    if (item.confirmed) Object.assign(this, { inFlight: { ...item, frame }, confirmedByMs: atMs });
    if (item.confirmed && frame.heard) this.toAcknowledge = frame;
    item.tell({ type: 'sent', empty: false });
    if (!restarts || !frame.heard) return;
    this.session++;
    Object.assign(this, {
      uplinks: [{ atMs }],
      downlinks: [{ key: `start ${this.session}` }],
      fCnt: 0,
      toAcknowledge: undefined,
    });
  }

  /** With no uplink. In version 3.32 a confirmed frame takes the place of one in flight, without a word. */
  classCSlot(radio) {
    if (this.classC) this.transmit(radio);
  }

  event({ index, delivery }) {
    const at = index % this.undelivered.length;
    const { number, event } = this.undelivered[at] ?? {};
    if (!event) return;
    if (delivery !== 'twice') this.undelivered.splice(at, 1);
    if (delivery !== 'lost') this.apply(number, event);
  }

  wait(ms) {
    this.nowMs += ms;
  }

  deliver() {
    while (this.undelivered.length > 0) this.event({ index: 0, delivery: 'once' });
  }

  /** Every event comes, and every step that is due is taken. */
  catchUp() {
    for (let steps = 0; ; steps++) {
      this.deliver();
      if (!this.work()) return;
      if (steps > 100) throw new Error('the plan does not come to rest');
    }
  }

  /** From here on nothing fails. The device may stay silent, and then only the sweep comes by. */
  finish(speaks) {
    for (let round = 0; round < 40; round++) {
      this.catchUp();
      if (speaks) this.uplink({});
      this.deliver();
      this.wait(round % 4 === 3 && round > 24 ? 24 * HOUR_MS : GRACE_MS);
    }
  }
}

module.exports = { GRACE_MS, HOUR_MS, received, SECOND_MS, Story };
