const { partOf, SLOTS, slotOf, slotsOfPart } = require('../../dist/shared/features/devices/slots');
const { listenerOf, slotsOfListener } = require('../../dist/shared/features/listen/share');

const MAX_LISTENERS = 100;
const REFS = Array.from({ length: 300 }, (_, index) => ({ application: 'farm', device: `meter-${index}` }));

function ownersOf(listeners) {
  const owners = [];
  for (let listener = 0; listener < listeners; listener++) {
    for (const { from, before } of slotsOfListener(listener, listeners)) {
      for (let slot = from; slot < before; slot++) owners[slot] = [...(owners[slot] ?? []), listener];
    }
  }
  expect(owners.filter((each) => each.length === 1)).toHaveLength(SLOTS);
  return owners.flat();
}

test('shares are even, and a further listener takes slots while no other slot moves', () => {
  let before = ownersOf(1);
  for (let listeners = 2; listeners <= MAX_LISTENERS; listeners++) {
    const owners = ownersOf(listeners);
    const sizes = Array.from(
      { length: listeners },
      (_, listener) => owners.filter((o) => o === listener).length,
    );
    expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
    expect(new Set(owners.filter((owner, slot) => owner !== before[slot]))).toEqual(new Set([listeners - 1]));
    before = owners;
  }
});

test.each([1, 7, MAX_LISTENERS])(
  "with %i listeners, a device's notes go to the one that lists it",
  (listeners) => {
    const owners = ownersOf(listeners);
    expect(REFS.map(({ device }) => listenerOf(`farm/${device}`, listeners))).toEqual(
      REFS.map((ref) => owners[slotOf(ref)]),
    );
  },
);

test.each([1, 3, 40, SLOTS])('a device of one of %i parts is in the slots of that part', (count) => {
  const outside = REFS.filter((ref) => {
    const { from, before } = slotsOfPart(partOf(ref, count), count);
    return slotOf(ref) < from || slotOf(ref) >= before;
  });
  expect(outside).toEqual([]);
});

test('slots stay as they are, since stored keys are made of them', () => {
  // The first four bytes of the key's SHA-256, modulo 1,000.
  expect(slotOf({ application: 'farm', device: 'valve' })).toBe(73);
});
