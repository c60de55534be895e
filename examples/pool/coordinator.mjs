// Splits a job among the workers. It neither knows nor cares how many there are: if one dies, the
// part that it held passes to another.
import { connect } from 'entente';

const LIMIT = 1_000_000;
const PART = 25_000;

const agent = await connect();
try {
  const parts = Array.from({ length: LIMIT / PART }, (_, index) =>
    agent.ask({
      receiver: 'prime-counter',
      content: { from: index * PART, to: (index + 1) * PART },
    }),
  );
  const results = (await Promise.all(parts)).map(({ content }) => content);
  const primes = results.reduce((sum, result) => sum + result.primes, 0);
  const workers = new Set(results.map(({ worker }) => worker));
  console.log(`${primes} primes below ${LIMIT}; workers: ${[...workers].join(', ')}`);
} finally {
  await agent.close();
}
