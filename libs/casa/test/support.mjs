import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';

const fixtures = new URL('../../../fixtures/casa/', import.meta.url);
const read = (path) => readFileSync(new URL(path, fixtures), 'utf8');

export const messages = JSON.parse(read('messages.json'));
export const urls = JSON.parse(read('urls.json'));
export const recordings = readdirSync(new URL('wire/', fixtures))
  .filter((name) => name.endsWith('.jsonl'))
  .map((name) => ({
    name,
    frames: read(`wire/${name}`)
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  }));

export const seeded = { seed: 9000, numRuns: 2000 };

/** Short text that is dense in whatever the syntax gives a meaning. */
export const trickyText = fc.string({
  unit: fc.constantFrom(...'aabAnt1  ::(())""\\\\\n\t\r\0\x1f\x85\xa0\u2003\'[],=%/@#?&é😀'),
  maxLength: 8,
});

export const anyText = fc.oneof(trickyText, fc.string({ unit: 'binary' }));

/** What `run` returns or throws. */
export function outcomeOf(run) {
  try {
    return run();
  } catch (error) {
    return error;
  }
}
