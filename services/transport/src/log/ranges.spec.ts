import fc from 'fast-check';
import { expect, it } from 'vitest';
import { addRun, includes, runAround, sizeOf, toRuns } from './ranges.js';

it('holds exactly the positions that were added, in as few runs as can be', () => {
  const runs = fc.array(fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 8 })));
  fc.assert(
    fc.property(runs, (added) => {
      const ranges = [];
      const model = new Set();
      for (const [from, length] of added) {
        addRun(ranges, from, from + length);
        for (let position = from; position < from + length; position++) model.add(position);
      }
      const expected = toRuns([...model]);
      expect(ranges).toEqual(expected.flat());
      expect(sizeOf(ranges)).toBe(model.size);
      for (let position = 0; position < 70; position++) {
        expect(includes(ranges, position)).toBe(model.has(position));
        expect(runAround(ranges, position)).toEqual(
          expected.find(([from, to]) => from <= position && position < to),
        );
      }
    }),
    { seed: 1 },
  );
});
