import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Unsettled } from './unsettled.js';

it('holds what a Map would', () => {
  const positions = Array.from({ length: 8 }, (_, position) => position);
  const steps = fc.array(fc.tuple(fc.nat(7), fc.constantFrom(1, 1, 2, undefined)), { size: '+1' });
  fc.assert(
    fc.property(steps, (all) => {
      const [unsettled, model] = [new Unsettled(), new Map()];
      for (const [position, timeMs] of all)
        for (const one of [unsettled, model])
          if (timeMs) one.set(position, timeMs);
          else one.delete(position);

      expect(positions.map((at) => unsettled.get(at))).toEqual(
        positions.map((at) => model.get(at)),
      );
      expect(unsettled.isEmpty).toBe(model.size === 0);
    }),
    { seed: 1, numRuns: 300 },
  );
});
