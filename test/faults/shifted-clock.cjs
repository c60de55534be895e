// A preload that adds to a process's clock the milliseconds in the file which ENTENTE_TEST_CLOCK names.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { readFileSync } = require('node:fs');

const realNow = Date.now;
const read = () => Number(readFileSync(process.env.ENTENTE_TEST_CLOCK, 'utf8'));
let shiftMs = read();
setInterval(() => (shiftMs = read()), 50).unref();
Date.now = () => realNow() + shiftMs;
